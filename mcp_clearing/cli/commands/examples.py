"""The command that writes the tutorial's files."""

from pathlib import Path
from typing import Annotated

from mcp_clearing.cli import arguments as arg
from mcp_clearing.cli.output import say
from mcp_clearing.errors import InputError


def examples(out: Annotated[Path, arg.option("--out", "DIR", "A new or empty folder.")]) -> None:
    """Write the tutorial as a notebook, with its small cases."""
    from mcp_clearing.cases.examples import NOTEBOOK, example_files, notebook
    from mcp_clearing.storage.atomic import check_writable, contents, write_folder

    check_writable(out)
    if out.exists() and contents(out):
        raise InputError(f"{out}: is not empty; choose a new or an empty folder, so that no work of yours is lost")
    folders = example_files()
    for name, files in folders.items():
        write_folder(out / name, files)
    write_folder(out, {NOTEBOOK: notebook()})
    say(f"Wrote {out}, with {NOTEBOOK} and the folders {', '.join(folders)}. All of their data is made up.")
    say(f"Open the notebook, or start with: mcp-clearing clear {out / 'book'}")
