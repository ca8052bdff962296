"""Keys that tell whether a saved item was made from the same case, with the same options."""

import hashlib
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from numbers import Real
from pathlib import Path

import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.clearing.options import Options
from mcp_clearing.market.schema import TABLES, without_unused
from mcp_clearing.market.settings import ADDED_SETTINGS, SETTING_NAMES, Settings


def case_digest(case: Case) -> str:
    """Additions to the format count only where a case uses them, so that a saved study outlasts a new column."""
    settings = [getattr(case, name) for name in SETTING_NAMES if name not in ADDED_SETTINGS]
    settings += [
        (name, getattr(case, name)) for name in ADDED_SETTINGS if getattr(case, name) != getattr(Settings, name)
    ]
    digest = hashlib.sha256(repr(settings).encode())
    for name, schema in TABLES.items():
        table = without_unused(name, getattr(case, name))
        if schema.is_addition and table.empty:
            continue
        digest.update(repr((name, len(table), list(table.columns))).encode())
        digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def files_digest(path: Path) -> str:
    """Of a workbook, or of a folder's tables and settings, which is much quicker than reading the case."""
    digest = hashlib.sha256(repr(path.resolve().name).encode())
    files = (
        [path]
        if path.is_file()
        else sorted(
            f for f in path.iterdir() if f.suffix.lower() in (".csv", ".toml", ".parquet", ".pq") and f.is_file()
        )
    )
    for file in files:
        with file.open("rb") as stream:
            digest.update(repr(file.name).encode() + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def item_key(digest: str, options: Options) -> str:
    values = {k: float(v) if isinstance(v, Real) else v for k, v in asdict(options).items()}
    return hashlib.sha256(repr((_version(), digest, values)).encode()).hexdigest()[:32]


@cache
def _version() -> str:
    return version("mcp-clearing")
