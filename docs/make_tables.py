"""Rewrite the manual's tables of columns, settings and flags: `python docs/make_tables.py`.

A page marks a table with `<!-- generated: NAME -->` and `<!-- end -->`. Names, types, defaults, units and choices come
from the schemas and the commands. The words for a column are in columns.toml, and those for a flag are its help.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import cache
from math import isfinite, isnan
from pathlib import Path
from typing import Any

import typer

from mcp_clearing.cli.app import app
from mcp_clearing.io.settings_file import KNOWN
from mcp_clearing.market import settings
from mcp_clearing.market.result_schema import RESULT_TABLES
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.tables.arrays import Column

DOCS = Path(__file__).resolve().parent
SHARED_FROM = 3
"""A flag that this many commands have in the same form is described once."""
_REGION = re.compile(r"(?P<start><!-- generated: (?P<name>.+?) -->\n).*?(?P<end><!-- end -->)", re.S)
_DEFAULT_IN_HELP = re.compile(r"\s*\[default: (.*)\]")

Words = dict[str, Any]
"""A section of columns.toml. A key names one or more columns, and its value describes them."""


def main() -> None:
    for page in DOCS.glob("*.md"):
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")


def with_tables(page: str) -> str:
    """The page's text with each marked region written afresh."""
    return _REGION.sub(lambda region: f"{region['start']}\n{tables()[region['name']]}\n\n{region['end']}", page)


@cache
def tables() -> dict[str, str]:
    """The Markdown of each region, by its name."""
    words = tomllib.loads((DOCS / "columns.toml").read_text(encoding="utf-8"))
    return {
        "settings": _settings(words["settings"]),
        **case_tables(words["case"]),
        "result": _result_tables(words["result"]),
        **_commands(),
    }


def case_tables(words: Words) -> dict[str, str]:
    """A table for each of a case's, and one for the columns that several have in the same form."""
    _check_words("a case", [*TABLES, "common"], words)
    common: dict[str, Column] = {}
    for table in TABLES.values():
        for column in table.columns:
            if column.name in _named(words["common"]) and column.name not in _named(words[table.name]):
                common.setdefault(column.name, column)
    found = {"case common": _columns("the common columns", common.values(), words["common"])}
    for name, table in TABLES.items():
        shared = [column for column in table.columns if _is_common(column, common, words[name])]
        own = [column for column in table.columns if column not in shared]
        text = f"Up to {table.max_rows:,} rows"
        if shared:
            text += ", with the [common columns](#common-columns) " + ", ".join(map(_column_name, shared))
        found[f"case {name}"] = f"{text}.\n\n{_columns(name, own, words[name])}".strip()
    return found


def _is_common(column: Column, common: dict[str, Column], own_words: Words) -> bool:
    if column.name not in common or column.name in _named(own_words):
        return False
    return _form(column) == _form(common[column.name])


def _settings(words: Words) -> str:
    """The settings that only files have, such as `encoding`, have no column in the schema."""
    columns = {name: Column(name, "text", "") for name in KNOWN}
    columns["format"] = Column("format", "whole", 1)
    defaults = asdict(settings.Settings())
    for column in settings._COLUMNS:
        default = defaults[column.name]
        columns[column.name] = replace(column, default="" if default is None else default)
    return _columns("the settings", columns.values(), words, title="setting")


def _columns(where: str, columns: Iterable[Column], words: Words, title: str = "column") -> str:
    by_name = {column.name: column for column in columns}
    _check_words(where, by_name, words)
    rows = []
    for names, meaning in words.items():
        group = [by_name[name] for name in names.split()]
        kinds = _once_if_equal(map(_kind, group))
        defaults = _once_if_equal(map(_default, group))
        rows.append([", ".join(map(_column_name, group)), kinds, defaults, meaning])
    return _markdown([title, "holds", "default", "meaning"], rows)


def _result_tables(words: Words) -> str:
    """A row for each table, with its columns in their order, and then the columns' types."""
    _check_words("a result", [*RESULT_TABLES, "common"], words)
    rows = []
    kinds = {}
    for name, table in RESULT_TABLES.items():
        from_case = TABLES["steps"].names if name == "steps" else []
        columns = {column.name: column.kind for column in table.columns if column.name not in from_case}
        meanings = {key: text for key, text in words[name].items() if key != "rows"}
        _check_words(f"the result's {name}", columns.keys() - set(words["common"]), meanings)
        rows.append([f"`{name}.csv`", words[name]["rows"], _in_order(columns, meanings)])
        kinds |= columns
    texts = _code(name for name, kind in kinds.items() if kind == "text")
    integers = _code(name for name, kind in kinds.items() if kind == "whole")
    types = f"Text: {texts}. Integers: {integers}. The rest are real numbers."
    return _markdown(["file", "a row for each", "columns"], rows) + f"\n\n{types}"


def _in_order(names: Iterable[str], meanings: Words) -> str:
    """Each meaning follows the last of the columns that it describes."""
    after = {key.split()[-1]: meaning for key, meaning in meanings.items()}
    return ", ".join(f"`{name}` ({after[name]})" if name in after else f"`{name}`" for name in names)


def _check_words(where: str, names: Iterable[str], words: Words) -> None:
    described = Counter(_named(words))
    expected = Counter(set(names))
    if expected - described:
        raise ValueError(f"docs/columns.toml: describe {sorted(expected - described)} of {where}")
    if described - expected:
        raise ValueError(f"docs/columns.toml: {sorted(described - expected)} of {where} is unknown or described twice")


def _named(words: Words) -> list[str]:
    return [name for key in words for name in key.split()]


def _form(column: Column) -> tuple[str, str, bool]:
    return _kind(column), _default(column), column.required


def _column_name(column: Column) -> str:
    return f"**`{column.name}`**" if column.required else f"`{column.name}`"


def _kind(column: Column) -> str:
    if column.choices:
        return _code(column.choices)
    if column.is_fraction:
        return "fraction"
    if column.kind == "whole":
        return "integer"
    # The schema gives initial values the unit of ramps only so that no energy is converted to them.
    if column.name.startswith("initial_"):
        return "MW"
    return column.unit or column.kind


def _default(column: Column) -> str:
    default = column.default
    if column.required or default == "" or (isinstance(default, float) and isnan(default)):
        return ""
    if isinstance(default, bool):
        return str(default).lower()
    if isinstance(default, str):
        return f"`{default}`"
    return f"{default:g}" if isfinite(default) else "unlimited"


def _commands() -> dict[str, str]:
    """The usage and flags of each command, and one table for the flags that many share."""
    commands = dict(_leaf_commands(typer.main.get_command(app)))
    flags = {name: [_flag(each) for each in _parameters(command, "option")] for name, command in commands.items()}
    counts = Counter(flag for rows in flags.values() for flag in rows)
    shared = [flag for flag, count in counts.items() if count >= SHARED_FROM and not flag[0].startswith("**")]
    header = ["flag", "default", "meaning"]
    found = {"shared flags": _markdown(header, shared)}
    for name, command in commands.items():
        usage = ["mcp-clearing", name, *(each.metavar for each in _parameters(command, "argument"))]
        text = f"`{' '.join(usage)}`"
        shared_names = [re.findall(r"--[\w-]+", flag[0])[0] for flag in flags[name] if flag in shared]
        if shared_names:
            text += f" takes the [shared](#shared-flags) {_code(shared_names)}."
        own = _markdown(header, [flag for flag in flags[name] if flag not in shared])
        found[f"command {name}"] = f"{text}\n\n{own}".strip()
    return found


def _leaf_commands(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _leaf_commands(command, f"{prefix}{name} ")
        else:
            yield f"{prefix}{name}", command


def _parameters(command: Any, kind: str) -> list[Any]:
    return [each for each in command.params if each.param_type_name == kind]


def _flag(option: Any) -> tuple[str, str, str]:
    """The cells of a flag's row. Choices stand apart from the name, since a bar cannot be code in every renderer."""
    spellings = list(option.opts)
    meaning = _DEFAULT_IN_HELP.sub("", option.help)
    if option.metavar and "|" in option.metavar:
        meaning = f"One of {_code(option.metavar.split('|'))}. {meaning}"
    elif option.metavar:
        spellings[0] += f" {option.metavar}"
    name = f"**{_code(spellings)}**" if option.required else _code(spellings)
    return name, _flag_default(option), meaning


def _flag_default(option: Any) -> str:
    stated = _DEFAULT_IN_HELP.search(option.help)
    if stated:
        return stated[1]
    if isinstance(option.show_default, str):
        return option.show_default
    if option.required or option.is_flag or option.default is None:
        return ""
    return str(option.default)


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _once_if_equal(texts: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(texts))


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table without the columns that are empty throughout."""
    if not rows:
        return ""
    used = [place for place in range(len(header)) if any(row[place] for row in rows)]
    lines = []
    for row in (header, *rows):
        cells = [row[place].replace("|", r"\|") for place in used]
        lines.append(f"| {' | '.join(cells)} |")
    lines.insert(1, "|" + "---|" * len(used))
    return "\n".join(lines)


if __name__ == "__main__":
    main()
