"""The Python reference is generated from the public docstrings, so they are complete and their examples run."""

import doctest
import inspect
import re
from importlib import import_module

import pytest
from compatibility.surface import PUBLIC, find, is_exception
from matplotlib import pyplot

import mcp_clearing

SLOW = {"import_pypsa", "reproduce", "Reproduction"}
EXPORTED = {name: find(name) for name in mcp_clearing.__all__}


def own_docstring(thing):
    """A dataclass without a docstring is given its signature as one, which does not count."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if text.startswith(f"{thing.__name__}(") else text


def described_parameters(text):
    """The names that begin an entry under `Args:` or, as a dataclass has them, under `Attributes:`."""
    sections = re.findall(r"^(?:Args|Keyword Args|Attributes):\n((?:(?: .*)?\n)*)", text + "\n", re.M)
    entries = re.findall(r"^    ([*\w, ]+?)(?: \(.*?\))?:", "".join(sections), re.M)
    return {name for entry in entries if not entry.startswith(" ") for name in re.findall(r"\w+", entry)}


def all_examples():
    """Each docstring with examples, of the public names and their methods, and of the Pyomo solver's module."""
    things = {name: find(name) for name in PUBLIC}
    things["pyomo_solver"] = import_module("mcp_clearing.pyomo_solver")
    for name, thing in things.items():
        marks = [pytest.mark.thorough] if name in SLOW else []
        for test in doctest.DocTestFinder().find(thing, name, globs={}):
            if test.examples:
                yield pytest.param(test, id=test.name, marks=marks)


@pytest.mark.parametrize("name", EXPORTED)
def test_a_docstring_describes_each_parameter(name):
    thing = EXPORTED[name]
    text = own_docstring(thing)
    assert text
    if is_exception(thing):
        return
    described = described_parameters(text)
    if inspect.isclass(thing):
        described |= described_parameters(own_docstring(thing.__init__))
    assert set(inspect.signature(thing).parameters) <= described


@pytest.mark.parametrize("name", [name for name, thing in EXPORTED.items() if not inspect.isclass(thing)])
def test_a_function_has_an_example(name):
    assert doctest.DocTestParser().get_examples(own_docstring(EXPORTED[name]))


@pytest.mark.parametrize("test", list(all_examples()))
def test_an_example_runs(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # Starting workers takes longer than these small jobs.
    pyplot.switch_backend("agg")
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(report)
