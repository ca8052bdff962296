"""Make the tutorial's notebook and pictures from its page: `python docs/make_tutorial.py`."""

import json
import re
import shlex
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any

import matplotlib

from mcp_clearing.cli.app import run

DOCS = Path(__file__).resolve().parent
NOTEBOOK = DOCS.parent / "cases" / "examples" / "tutorial.ipynb"
# Code to run, then the lines of its output that the page shows, and its picture.
_STEP = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<shown>.*?)^```\n)?(?:\n!\[[^]]*\]\((?P<picture>[^)]*)\)\n)?",
    re.M | re.S,
)
_ONLY_ON_THE_PAGE = re.compile(r"Write the example files.*?(?=^## )|This page shows only[^.]*\. ", re.M | re.S)


@dataclass(frozen=True)
class Step:
    shown: list[str]
    printed: str
    picture: Path | None
    figure: Any


def page() -> str:
    return (DOCS / "tutorial.md").read_text(encoding="utf-8")


def follow() -> Iterator[Step]:
    """Run the page's code in order, in the folder that `mcp-clearing examples` wrote."""
    matplotlib.use("agg")
    from matplotlib import pyplot

    session: dict[str, Any] = {}
    for step in _STEP.finditer(page()):
        with redirect_stdout(StringIO()) as printed:
            if step["language"] == "python":
                exec(step["code"], session)
            else:
                for line in step["code"].splitlines():
                    if run(shlex.split(line)[1:]):
                        raise RuntimeError(f"failed: {line}")
        picture = DOCS / step["picture"] if step["picture"] else None
        figure = pyplot.gcf() if pyplot.get_fignums() else None
        pyplot.close("all")  # The next step starts afresh, and this figure can still be saved.
        yield Step((step["shown"] or "").splitlines(), printed.getvalue(), picture, figure)


def notebook() -> str:
    """The page as cells. It is opened away from the docs, so links become the names of their pages."""
    text = _ONLY_ON_THE_PAGE.sub("", page())
    cells = []
    end = 0
    for step in _STEP.finditer(text):
        code = re.sub(r"^(?=mcp-clearing )", "!", step["code"], flags=re.M).strip()
        if step["picture"]:
            code += ";"  # Jupyter then shows the picture without the axes' repr.
        cells += [("markdown", text[end : step.start()]), ("code", code)]
        end = step.end()
    cells.append(("markdown", text[end:]))
    content = {
        "cells": [_cell(kind, source) for kind, source in cells if source.strip()],
        "metadata": {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}},
        "nbformat": 4,
        "nbformat_minor": 4,
    }
    return json.dumps(content, indent=1) + "\n"


def _cell(kind: str, source: str) -> dict[str, Any]:
    if kind == "markdown":
        source = re.sub(r"\[([^]]*)\]\(([\w-]+\.md)[^)]*\)", r"\1 (`docs/\2`)", source)
    cell = {"cell_type": kind, "metadata": {}, "source": source.strip().splitlines(keepends=True)}
    return cell | ({"execution_count": None, "outputs": []} if kind == "code" else {})


def main() -> None:
    NOTEBOOK.write_text(notebook(), encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run(["examples", "--out", "."])
        for step in follow():
            if step.picture:
                step.figure.set_size_inches(6.4, 3.4)
                step.figure.savefig(step.picture, dpi=90)


if __name__ == "__main__":
    main()
