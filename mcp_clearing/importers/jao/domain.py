"""The flow-based domain: a row for each limit and time, which says sum(ptdf x net position) <= ram."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.jao.sources import PRESOLVED, Source, load, times_of
from mcp_clearing.importers.jao.timeline import Timeline, written
from mcp_clearing.importers.sheets import Cells
from mcp_clearing.tables.cells import as_text
from mcp_clearing.tables.problems import listed, shown
from mcp_clearing.tables.schema import Column

_PTDF = re.compile(r"ptdf[_ ](.+)", re.IGNORECASE)
_NO_NAME = ("", "na", "n/a", "basecase", "base case")
_LONGEST_NAME = 80


@dataclass(frozen=True)
class Domain:
    label: str
    limits: pd.DataFrame
    """The time, name and ram of each row that counts."""
    ptdf: pd.DataFrame
    """The same rows, with a column for each hub of the region."""

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.limits["time"]).unique().sort_values()

    def tables(self, timeline: Timeline, periods: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The case's branches and ptdf. A period that spans several of the domain's has the limits of them all."""
        rows = timeline.pairs(self.times, self.label).merge(self.limits.reset_index(names="row"), on="time")
        shape = self.ptdf.groupby(list(self.ptdf.columns)).ngroup().to_numpy()
        rows = rows.assign(shape=shape[rows["row"]]).drop_duplicates(["period", "name", "ram", "shape"])
        repeat = rows.groupby(["period", "name"]).cumcount()
        ids = rows["name"].where(repeat == 0, rows["name"] + " #" + (repeat + 1).astype(str))
        limited = pd.DataFrame({"id": ids, "period": rows["period"], "min_flow": -np.inf, "max_flow": rows["ram"]})
        counts = ids.value_counts(sort=False)
        elsewhere = pd.DataFrame({"id": counts.index[counts < periods], "min_flow": -np.inf, "max_flow": np.inf})
        factors = self.ptdf.iloc[rows["row"]].assign(branch=ids.to_numpy(), period=rows["period"].to_numpy())
        return pd.concat([limited, elsewhere]), factors.melt(["branch", "period"], var_name="zone", value_name="ptdf")


def read_domain(source: Source) -> Domain:
    cells = load(source, "the domain")
    hubs = {name: match[1].strip() for name in cells.frame.columns if (match := _PTDF.fullmatch(name))}
    if not hubs or not cells.header("ram(mw)?"):
        found = listed(map(shown, cells.frame.columns))
        raise InputError(
            f"{cells.label}: not a flow-based domain, with columns ram and ptdf_AT; the header has {found}"
        )
    if flag := cells.header(PRESOLVED):
        cells = cells.where(cells.read_headers({flag: Column("presolved", "flag", False)})["presolved"])
    if cells.frame.empty:
        raise InputError(f"{cells.label}: no row is presolved; is the file cut short?")
    times, names = times_of(cells), _names(cells)
    is_equality = names.str.casefold().str.startswith("equality constraint").to_numpy()
    _check_end(times, is_equality, cells.label)
    if is_equality.all():
        raise InputError(f"{cells.label}: has only equality constraints; is the file cut short?")
    cells, times, names = cells.where(~is_equality), times[~is_equality], names[~is_equality]
    wanted = {name: Column(f"ptdf_{hub}", "number", np.nan) for name, hub in hubs.items()}
    columns = cells.read_headers(wanted | {str(cells.header("ram(mw)?")): Column("ram", "number")})
    limits = pd.DataFrame({"time": times, "name": names.to_numpy(), "ram": columns["ram"]})
    ptdf = pd.DataFrame({_hub_name(hub): columns[f"ptdf_{hub}"] for hub in hubs.values()})
    return Domain(cells.label, limits, _of_the_region(ptdf, cells))


def _hub_name(name: str) -> str:
    """jao-py's older frames have the hubs in lower case."""
    return name.upper() if name.islower() else name


def _names(cells: Cells) -> pd.Series:
    """The element, its direction and the outage under which it is watched."""

    def part(pattern: str, form: str) -> pd.Series:
        header = cells.header(pattern)
        texts = cells.frame[header].map(as_text) if header else pd.Series("", index=cells.frame.index)
        tidy = {text: " ".join(text.split())[:_LONGEST_NAME].strip() for text in texts.unique()}
        return texts.map(
            {text: "" if name.casefold() in _NO_NAME else form.format(name) for text, name in tidy.items()}
        )

    element = part("cnec?name", "{}").replace("", "limit")
    return element + part("direction", " ({})").str.lower() + part("contname", " / {}")


def _check_end(times: pd.DatetimeIndex, is_equality: np.ndarray, label: str) -> None:
    """Every time has about as many rows as the others, and the same equality constraints."""
    rows = pd.Series(is_equality).groupby(times).agg(["size", "sum"])
    last, others = rows.loc[times[-1]], rows.drop(index=times[-1])
    if others.empty:
        return
    least = others.min()
    if last["sum"] < least["sum"] or (least["size"] >= 20 and last["size"] < least["size"] / 2):
        raise InputError(
            f"{label}: has {last['size']} presolved rows for {written(times[-1])}, {last['sum']} of them equality "
            f"constraints, and at least {least['size']} and {least['sum']} for every other time; the file is cut short"
        )


def _of_the_region(ptdf: pd.DataFrame, cells: Cells) -> pd.DataFrame:
    """Without the hubs outside the region, whose columns are empty."""
    ptdf = ptdf.dropna(axis="columns", how="all")
    if not len(ptdf.columns):
        raise InputError(f"{cells.label}: every ptdf column is empty")
    problems, empty = cells.problems(), ptdf.isna().to_numpy()
    problems.rows(cells.label, np.asarray(empty.any(axis=1)), lambda i: f"no ptdf for {listed(ptdf.columns[empty[i]])}")
    problems.settle()
    return ptdf
