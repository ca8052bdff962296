import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from mcp_clearing.studies.jobs.threads import ONE_THREAD

# Before numpy loads: the workers already fill the cores.
os.environ.update(ONE_THREAD)
# As in the command: the libraries hold many objects and little garbage, so searching them often is wasted time.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="also run the tests marked thorough, as CI does")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    """The whole suite gets a worker for each core. Chosen files end sooner without the wait for workers."""
    whole = any(Path(__file__).resolve().is_relative_to(Path(path).resolve()) for path in config.args)
    return None if whole else 0


@pytest.fixture
def data():
    """The folder of outside data, which is not part of the repository."""
    folder = os.environ.get("MCP_CLEARING_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MCP_CLEARING_DATA to the folder of real market data")
    return Path(folder)
