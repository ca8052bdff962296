"""Who gains from a result: surplus by zone and owner, and congestion income. Together they are its welfare."""

from dataclasses import replace

from mcp_clearing.case import Case
from mcp_clearing.economics.congestion import congestion_income, congestion_parts
from mcp_clearing.economics.trades import by_owner, by_zone, trades
from mcp_clearing.overview import with_time
from mcp_clearing.result import Result
from mcp_clearing.tables.schema import to_frame


def with_economics(case: Case, result: Result) -> Result:
    """The result with these tables. They follow from its volumes and prices, so any stored result can have them."""
    traded, parts = trades(case, result), congestion_parts(case, result)
    return replace(
        result,
        surplus=with_time(result, by_zone(case, traded)),
        congestion_income=with_time(result, congestion_income(case, parts)),
        congestion_parts=with_time(result, to_frame(parts)),
        owners=by_owner(case, traded) if traded["owner"].any() else result.owners,
    )
