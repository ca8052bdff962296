"""The MkDocs hook. The pages are written to be read in a clone, and this adds what the site needs beyond them."""

import os
import re
import runpy
import shutil
import tempfile
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
OUTSIDE_DOCS = {
    "index.md": ROOT / "README.md",
    "contributing.md": ROOT / "CONTRIBUTING.md",
    "targets.md": ROOT / "benchmarks" / "README.md",
    "tutorial.ipynb": ROOT / "cases" / "examples" / "tutorial.ipynb",
    "CITATION.cff": ROOT / "CITATION.cff",
}
"""The files that the site takes from elsewhere in the repository, by their names in the site."""
_LINKED_FILE = re.compile(r"(?<=\]\()(?!https?:)[^)#]+")

_make_tables = runpy.run_path(str(DOCS / "make_tables.py"))
_installed_layout = tempfile.TemporaryDirectory()


@event_priority(100)  # Before mkdocstrings reads its settings.
def on_config(config: MkDocsConfig) -> None:
    """mkdocstrings reads the source without running it, so approaches/ and cases/ must lie inside the package."""
    package = Path(_installed_layout.name) / "mcp_clearing"
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree(ROOT / "mcp_clearing", package)
    for name in ("approaches", "cases"):
        shutil.copytree(ROOT / name, package / name)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_installed_layout.name]


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name, path in OUTSIDE_DOCS.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Generate the tables, and point each link at the place that its file has in the site."""
    folder = Path(page.file.abs_src_path).parent
    markdown = _make_tables["with_tables"](markdown)
    return _LINKED_FILE.sub(lambda link: _name_in_site((folder / link[0]).resolve()), markdown)


def _name_in_site(path: Path) -> str:
    for name, source in OUTSIDE_DOCS.items():
        if source == path:
            return name
    return Path(os.path.relpath(path, DOCS)).as_posix()
