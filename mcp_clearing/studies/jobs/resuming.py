"""Keys that tell whether a saved item was made from the same case, with the same options, by the same code."""

import hashlib
from dataclasses import asdict
from functools import cache
from importlib import import_module
from importlib.metadata import version
from inspect import getfile
from numbers import Real
from pathlib import Path

import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.clearing.options import Options
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.settings import SETTING_NAMES

_CASE_FILE_SUFFIXES = (".csv", ".toml", ".parquet", ".pq")
_SUBPACKAGES_BESIDE = ("approaches", "cases")
"""In a checkout these stand beside the package's folder, and once installed inside it."""


def item_key(digest: str, options: Options) -> str:
    """The key of one clearing. `digest` is the `case_digest` or the `files_digest` of its case."""
    # A threshold of 50 is the same as one of 50.0.
    values = {name: float(value) if isinstance(value, Real) else value for name, value in asdict(options).items()}
    return hashlib.sha256(repr((_code_digest(), digest, values)).encode()).hexdigest()[:32]


def case_digest(case: Case) -> str:
    """Of a case's settings and tables."""
    settings = [getattr(case, name) for name in SETTING_NAMES]
    digest = hashlib.sha256(repr(settings).encode())
    for name in TABLES:
        table = getattr(case, name)
        digest.update(repr((name, len(table), list(table.columns))).encode())
        digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def files_digest(path: Path) -> str:
    """Of a workbook, or of a folder's tables and settings, which is much quicker than reading the case."""
    digest = hashlib.sha256(repr(path.resolve().name).encode())
    if path.is_file():
        files = [path]
    else:
        files = sorted(file for file in path.iterdir() if file.suffix.lower() in _CASE_FILE_SUFFIXES and file.is_file())
    for file in files:
        with file.open("rb") as stream:
            digest.update(repr(file.name).encode() + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


@cache
def _code_digest() -> str:
    """Of the version and the source. The version alone would miss an edit, or a release that did not raise it."""
    digest = hashlib.sha256(version("mcp-clearing").encode())
    for name, file in sorted(_source_files().items()):
        digest.update(repr(name).encode() + hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()


def _source_files() -> dict[str, Path]:
    """By their place in the installed package, so that it does not matter where the code lies."""
    files = {}
    for subpackage in ("", *_SUBPACKAGES_BESIDE):
        package = import_module(f"mcp_clearing.{subpackage}".rstrip("."))
        folder = Path(getfile(package)).parent
        for file in folder.rglob("*.py"):
            if file.stem.isidentifier():  # An editor's lock files and checkpoints cannot be imported.
                files[Path(subpackage, file.relative_to(folder)).as_posix()] = file
    return files
