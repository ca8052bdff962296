"""The manual's generated tables are up to date, and cover every column, flag and public name."""

import re
import runpy
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from compatibility.surface import PUBLIC

DOCS = Path(__file__).parents[2] / "docs"
PAGES = {page.name: page.read_text(encoding="utf-8") for page in DOCS.glob("*.md")}
generator = SimpleNamespace(**runpy.run_path(str(DOCS / "make_tables.py")))


@pytest.fixture
def case_words():
    return tomllib.loads((DOCS / "columns.toml").read_text(encoding="utf-8"))["case"]


def test_the_tables_are_up_to_date():
    stale = [name for name, text in PAGES.items() if generator.with_tables(text) != text]
    assert not stale, "run python docs/make_tables.py"


def test_each_table_stands_on_one_page():
    marked = [name for text in PAGES.values() for name in re.findall(r"<!-- generated: (.+?) -->", text)]
    assert sorted(marked) == sorted(generator.tables())


def test_a_column_without_a_description_is_refused(case_words):
    del case_words["blocks"]["loop"]
    with pytest.raises(ValueError, match=r"describe \['loop'\] of blocks"):
        generator.case_tables(case_words)


def test_a_description_without_a_column_is_refused(case_words):
    case_words["blocks"]["colour"] = "of the block"
    with pytest.raises(ValueError, match=r"\['colour'\] of blocks is unknown"):
        generator.case_tables(case_words)


def test_common_words_do_not_cover_a_column_with_another_default(case_words):
    del case_words["lines"]["period"]
    with pytest.raises(ValueError, match=r"describe \['period'\] of lines"):
        generator.case_tables(case_words)


def test_the_python_reference_has_every_public_name():
    listed = re.findall(r"^::: [\w.]*\.(\w+)$", PAGES["python.md"], re.M)
    assert sorted(listed) == sorted(name.rpartition(".")[2] for name in PUBLIC)
