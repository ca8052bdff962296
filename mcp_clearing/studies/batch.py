"""Clear many cases, such as a year of days."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing.approaches.clear import cleared, prepared
from mcp_clearing.case import Case
from mcp_clearing.clearing.options import Options
from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import recover, reserving_out, write_file
from mcp_clearing.io.formats.csv_files import table_text
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.io.result_files import SUMMARY, check_result_target, names_under
from mcp_clearing.result import Result
from mcp_clearing.studies import rows
from mcp_clearing.studies.jobs.folder import MARKER, check_folder, read_record, write_study
from mcp_clearing.studies.jobs.parallel import EndedJob, Progress, attempt, check_workers, run_jobs
from mcp_clearing.studies.jobs.resuming import case_digest, files_digest, item_key

_KIND = "batch"
_TABLE = "batch.csv"
_RECORD = "batch.json"
_MOST_NAME_BYTES = 200  # File systems allow 255.
_COLUMNS = {
    "case": "str",
    "folder": "str",
    "approach": "str",
    "route": "str",
    **rows.RESULT_COLUMNS,
    "synthetic": "boolean",
    "error": "str",
}


@dataclass(frozen=True)
class _Item:
    """A case, the name of its result folder, and the key under which that result is saved."""

    source: CaseSource
    folder: str
    key: str = ""


@reserving_out
def batch(
    cases: Iterable[CaseSource],
    out: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Clear many cases, each into a result folder of its own.

    A case that fails is a row with its error, and does not stop the others. Each result is saved as it ends. A second
    call keeps those of the same case, options and code of mcp-clearing, and clears the rest.

    Args:
        cases: Each a `Case`, a path or a bundled name. A folder of cases stands for each of them.
        out: A new or empty folder, or that of an earlier batch. It gets the result folders and `batch.csv`.
        workers: How many processes clear at once. The default is all usable cores, and 1 runs in this process.
        scheduler: The address of a Dask scheduler, such as `"tcp://host:8786"`, in place of `workers`.
        progress: Called as `progress(done, total, label)` at the start, and as each case ends.
        **options: `approach`, `solver`, `threshold` (percent), `threshold_step` (percentage points), `mic`,
            `network`, `reinsert`, `exact_method` and `time_limit` (seconds for each clearing), as for `clear`.

    Returns:
        The table that is `batch.csv`, with a row for each case in the order given. Its columns are `case`, `folder`
        (empty if it failed), `approach`, `route` (the fallback that served, if any), `status` (`optimal`, `feasible`
        or `failed`), `welfare`, `welfare_bound` and `gap` (EUR), `iterations`, `seconds`, `paradoxically_rejected`
        (a count of orders), `lost_surplus` (theirs, in EUR), `synthetic` and `error`.

    Raises:
        InputError: There is no case, an option is wrong, `out` holds something else, or no scheduler answers.

    Examples:
        A buyer pays up to 50 EUR/MWh for 100 MW. The seller asks 20 on Monday, and 30 on Tuesday.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, batch, read_result
        >>> steps = pd.DataFrame(
        ...     {"zone": "A", "period": 1, "side": ["supply", "demand"], "price": [20, 50], "quantity": [150, 100]}
        ... )
        >>> days = [Case(steps, name="monday"), Case(steps.assign(price=[30, 50]), name="tuesday")]
        >>> batch(days, "week", workers=1)[["folder", "welfare"]]
            folder  welfare
        0   monday   3000.0
        1  tuesday   2000.0
        >>> read_result("week/tuesday").prices["price"].tolist()
        [30.0]
    """
    check_workers(workers, scheduler)
    shared = rows.checked_options(options)
    folder = Path(out)
    sources = _sources(cases, folder)
    check_folder(folder, _KIND)
    items = [_Item(source, name) for source, name in zip(sources, _folder_names(sources), strict=True)]
    ended: dict[str, rows.Row] = {}
    missing = []
    for item in items:
        _, key, error = attempt(partial(_key, shared, folder), item)
        row = rows.failed_row(error) if error else _saved_row(folder / item.folder, key)
        if row:
            ended[item.folder] = row
        else:
            missing.append(replace(item, key=key))

    def table() -> pd.DataFrame:
        found = [
            {"case": _label(item.source), "approach": shared.approach} | ended[item.folder]
            for item in items
            if item.folder in ended
        ]
        return rows.as_table(found, _COLUMNS)

    write_study(folder, _KIND, {_TABLE: table_text(table())})
    if progress:
        kept = sum(row["status"] != rows.FAILED for row in ended.values())
        progress(len(ended), len(items), f"{kept} kept from an earlier run" if kept else "")
    running = run_jobs(partial(_clear, shared), missing, workers=workers, scheduler=scheduler, pack=_read)
    with closing(running):
        for outcome in running:
            item = outcome.job
            _, row, error = attempt(partial(_save, folder), outcome)
            ended[item.folder] = rows.failed_row(error) if error else row
            write_file(folder / _TABLE, table_text(table()))
            if progress:
                progress(len(ended), len(items), f"{item.folder}{' failed' if error else ''}")
    return table()


def _sources(cases: Iterable[CaseSource], out: Path) -> list[CaseSource]:
    given = [cases] if isinstance(cases, Case | str | PathLike) else list(cases)
    for source in given:
        if not isinstance(source, Case | str | PathLike):
            raise InputError(f"a case is a Case, a path or a bundled name, not {type(source).__name__}")
    # On a second run, a pattern such as days/* can match the output folder too.
    own = out.resolve() if (out / MARKER).exists() else None
    sources = [source for source in given if isinstance(source, Case) or Path(source).resolve() != own]
    sources = [inner for source in sources for inner in _cases_in(source, out)]
    if not sources:
        raise InputError("give at least one case")
    return sources


def _cases_in(source: CaseSource, out: Path) -> list[CaseSource]:
    """A folder of days, which holds cases and is none itself, stands for them."""
    if isinstance(source, Case) or not os.path.isdir(source) or _has_steps(Path(source)):
        return [source]
    inner = [path for path in sorted(Path(source).glob("[!.]*/")) if path.resolve() != out.resolve()]
    return [path for path in inner if _has_steps(path) and not (path / SUMMARY).exists()] or [source]


def _has_steps(folder: Path) -> bool:
    return any(path.stem.casefold() in ("steps", "case") for path in folder.glob("*.*"))


def _label(source: CaseSource) -> str:
    text = source.name if isinstance(source, Case) else os.fspath(source)
    return text.encode(errors="replace").decode()


def _folder_names(sources: list[CaseSource]) -> list[str]:
    """Each case's own name. Equal ones get their parent folder's name before, or else a number after."""
    paths = [Path(_safe(source.name) if isinstance(source, Case) else os.path.abspath(source)) for source in sources]
    names = [_safe(path.stem if path.suffix.lower() in (".xlsx", ".xlsm") else path.name) for path in paths]
    # Some file systems do not tell capitals from small letters.
    counts = Counter(name.casefold() for name in names)
    taken = {_TABLE, MARKER}
    folders = []
    for path, name in zip(paths, names, strict=True):
        stem = _safe(f"{path.parent.name}-{name}") if counts[name.casefold()] > 1 else name
        folder = stem
        number = 1
        while folder.casefold() in taken:
            number += 1
            folder = f"{stem}-{number}"
        taken.add(folder.casefold())
        folders.append(folder)
    return folders


def _safe(name: str) -> str:
    """A name that any file system takes for a folder, and that no reader takes for a table or a workbook."""
    name = re.sub(r"\.(?=csv$|xlsx$)|[^\w .+-]", "_", name, flags=re.IGNORECASE)
    return name.encode()[-_MOST_NAME_BYTES:].decode(errors="ignore").strip(" .-") or "case"


def _key(options: Options, out: Path, item: _Item) -> str:
    """Also raises, before any work, whatever would keep the item from being read or written."""
    check_result_target(out / item.folder)
    if isinstance(item.source, Case) or not os.path.exists(item.source):
        return item_key(case_digest(as_case(item.source)), options)
    try:
        return item_key(files_digest(Path(item.source)), options)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None


def _saved_row(folder: Path, key: str) -> rows.Row | None:
    recover(folder)
    record = read_record(folder / _RECORD)
    files = names_under(read_record(folder / SUMMARY), "files")
    whole = _RECORD in files and all((folder / name).is_file() for name in files)
    if whole and record.get("key") == key and "status" in record:
        return record | {"folder": folder.name}
    return None


def _read(item: _Item) -> _Item:
    return replace(item, source=as_case(item.source))


def _clear(options: Options, item: _Item) -> Result:
    return cleared(prepared(as_case(item.source), options), fallback=True)


def _save(out: Path, outcome: EndedJob) -> rows.Row:
    item, result, error = outcome
    if error:
        raise error
    row = rows.result_row(result) | {"route": result.route, "synthetic": result.synthetic}
    result._write(out / item.folder, {_RECORD: json.dumps({"key": item.key} | row, indent=2) + "\n"})
    return row | {"folder": item.folder}
