"""The files that the tutorial works on. They are written as someone would type them, with no unused column."""

from importlib.resources import files

from mcp_clearing.cases.examples.omie_day import omie_files
from mcp_clearing.cases.examples.small import small_cases

NOTEBOOK = "tutorial.ipynb"


def example_files() -> dict[str, dict[str, str]]:
    """The text of each file, by folder."""
    return small_cases() | {"omie": omie_files()}


def notebook() -> str:
    return files(__name__).joinpath(NOTEBOOK).read_text(encoding="utf-8")
