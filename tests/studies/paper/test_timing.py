from mcp_clearing.approaches.clear import cleared
from mcp_clearing.approaches.master_and_subproblem import master_and_subproblem
from mcp_clearing.cases.zone14 import zone14
from mcp_clearing.clearing.options import Options
from mcp_clearing.studies.paper.timing import TimedSession


def test_a_time_limit_adds_no_solve_to_those_that_are_timed():
    limited, free = (TimedSession.of(zone14(periods=2), Options("1", time_limit=limit)) for limit in (600, None))
    iterations = [len(cleared(session, algorithm=master_and_subproblem).iterations) for session in (limited, free)]
    assert len(limited.solves) == len(free.solves)
    assert [len(limited.points), len(free.points)] == iterations
