"""What makes the ties between blocks consistent: parents, further links and loops."""

import numpy as np

from mcp_clearing.market.keys import check_known, check_unique, first_rows
from mcp_clearing.tables.problems import Problems, shown
from mcp_clearing.tables.schema import Columns, row_count


def check_families(tables: dict[str, Columns], problems: Problems) -> None:
    blocks, links = tables["blocks"], tables["links"]
    _check_loops(blocks, problems)
    if not (blocks["parent"] != "").any() and not row_count(links):
        return
    check_unique("links", links, ("child", "parent"), problems)

    def block_named(table: str, column: str) -> np.ndarray:
        position = check_known(table, column, "blocks", blocks["id"], tables, problems)
        return np.where(tables[table][column] == "", -1, position)

    children = np.r_[first_rows(blocks["id"]), block_named("links", "child")]
    parents = np.r_[block_named("blocks", "parent"), block_named("links", "parent")]
    on_cycle, legs = _on_cycle(children, parents), row_count(blocks)
    on_cycle[:legs] &= children[:legs] == np.arange(legs)
    _report_cycles("blocks", blocks["id"], blocks["parent"], on_cycle[:legs], problems)
    _report_cycles("links", links["child"], links["parent"], on_cycle[legs:], problems)


def _on_cycle(children: np.ndarray, parents: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    known, size = (children >= 0) & (parents >= 0), len(children)
    graph = coo_array((np.ones(known.sum()), (children[known], parents[known])), shape=(size, size))
    component = connected_components(graph.tocsr(), connection="strong")[1]
    return known & (component[children] == component[parents])


def _report_cycles(table: str, child: np.ndarray, parent: np.ndarray, wrong: np.ndarray, problems: Problems) -> None:
    advice = "blocks that stand or fall together share a name in the column loop"
    problems.rows(
        table, wrong, lambda i: f"{shown(child[i])} is its own ancestor, through parent {shown(parent[i])}; {advice}"
    )


def _check_loops(blocks: Columns, problems: Problems) -> None:
    loops = blocks["loop"]
    if not (loops != "").any() or not problems.is_sound("blocks"):
        return
    is_first_leg, loop = first_rows(blocks["id"]) == np.arange(len(loops)), first_rows(loops)
    problems.rows(
        "blocks",
        is_first_leg & (loops != "") & (np.bincount(loop, is_first_leg)[loop] == 1),
        lambda i: f"{shown(blocks['id'][i])} is the only block in loop {shown(loops[i])}; a loop joins two or more",
    )
