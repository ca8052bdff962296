"""The unit of time: a cold HiGHS solve of the welfare LP that a user would write for a case."""

import statistics

import numpy as np
from scipy import sparse

from benchmarks.measure import timed
from mcp_clearing import Case
from mcp_clearing.conditions.book import read_book
from mcp_clearing.conditions.network.grid import read_region
from mcp_clearing.conditions.orders.blocks import read_blocks
from mcp_clearing.solver.problem import NEVER
from mcp_clearing.solver.programs.linear import LinearProgram, load, require_optimal


def yardstick(case: Case, repeats: int = 5) -> float:
    """The median seconds, with HiGHS' default options. Building and loading the LP are not counted."""
    program = plain_program(case)
    seconds = []
    for _ in range(repeats):
        with load(program, NEVER) as highs:
            seconds.append(timed(highs.run)[0])
            require_optimal(highs.getModelStatus())
    return statistics.median(seconds)


def plain_program(case: Case) -> LinearProgram:
    """Steps, relaxed blocks and net positions as columns; a balance per zone and period, and PTDF rows.

    It has no other order or line, and is meant for one flow-based region whose periods have one length.
    """
    book = read_book(case, merge=False)
    steps = book.steps
    blocks = read_blocks(book)
    region = read_region(book)
    periods = case.periods
    cells = len(book.zones) * periods
    places = steps.zone * periods + steps.period, np.arange(len(steps.sign))
    stepped = sparse.csr_array((steps.sign, places), shape=(cells, len(steps.sign)))
    places = blocks.leg_zone * periods + blocks.leg_period, blocks.leg_of
    legs = sparse.csr_array((blocks.sign[blocks.leg_of] * blocks.leg_quantity, places), shape=(cells, len(blocks.sign)))

    # Net positions, like the rows on them, go period by period.
    members = (region.zones * periods + np.arange(periods)[:, None]).ravel()
    exports = sparse.eye_array(cells, format="csr")[:, members]
    sums = sparse.block_diag([np.ones((1, len(region.zones)))] * periods)
    flows = sparse.block_diag([sparse.csr_array(factors) for factors in region.ptdf])
    matrix = sparse.csr_array(sparse.bmat([[stepped, legs, -exports], [None, None, sums], [None, None, flows]]))

    free = np.full(len(members), np.inf)
    balanced = np.zeros(cells + periods)
    return LinearProgram(
        np.concatenate([steps.sign * steps.price, blocks.sign * blocks.price * blocks.size, np.zeros(len(free))]),
        np.append(np.zeros(len(steps.sign) + len(blocks.sign)), -free),
        np.concatenate([steps.quantity, np.ones(len(blocks.sign)), free]),
        matrix,
        np.append(balanced, region.min_flow.T),
        np.append(balanced, region.max_flow.T),
    )
