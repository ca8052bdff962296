"""Read a Parquet file as a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mcp_clearing.errors import InputError
from mcp_clearing.tables.formats.text import check_file
from mcp_clearing.tables.grid import RawTable
from mcp_clearing.tables.problems import Origin
from mcp_clearing.tables.schema import MAX_COLUMNS, Table


class UnreadableParquet(InputError):
    """A file that is damaged, or of another format."""


def read_parquet(path: Path, table: Table, origin: Origin) -> RawTable:
    """Rows count from 1, as the file has no line for its header."""
    import pyarrow
    from pyarrow.parquet import ParquetFile

    check_file(path)
    try:
        with path.open("rb") as stream:
            file = ParquetFile(stream)
            if file.metadata.num_rows > table.max_rows or file.metadata.num_columns > MAX_COLUMNS:
                raise InputError(f"{path}: beyond the limit of {table.max_rows:,} rows or {MAX_COLUMNS} columns")
            frame = file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise UnreadableParquet(f"{path}: not a readable Parquet file ({error})") from error
    for place in np.flatnonzero(frame.dtypes == np.float32):
        # Widened as it is, 0.1 would be 0.10000000149.
        frame.isetitem(place, frame.iloc[:, place].to_numpy().astype(str).astype(float))
    return RawTable(frame, replace(origin, usual_decimal=None))
