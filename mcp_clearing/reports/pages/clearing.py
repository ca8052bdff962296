"""The report of one clearing, with the market first and the solver last, and where its file goes."""

import os
from dataclasses import replace
from functools import partial
from math import isfinite
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.audit import Audit, verify
from mcp_clearing.case import Case
from mcp_clearing.clearing.economics import with_economics
from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import reserved, write_file
from mcp_clearing.io.loading import CaseSource, ResultSource, as_case, as_result
from mcp_clearing.io.result_files import holds_result
from mcp_clearing.market.summary import number
from mcp_clearing.market.tables.problems import counted
from mcp_clearing.reports.overview import security, traded_volumes, what_was_read
from mcp_clearing.reports.pages.charts import Chart, Sheet
from mcp_clearing.reports.pages.curve_section import curve_parts
from mcp_clearing.reports.pages.market_sections import (
    curtailment_parts,
    gain_parts,
    order_parts,
    price_parts,
    zonal_prices,
)
from mcp_clearing.reports.pages.network_sections import component_parts, network_parts, security_fact, security_parts
from mcp_clearing.reports.pages.page import Fact, Part, Row, Sections, Table, figure_files, page, tables
from mcp_clearing.reports.plots import BLUE
from mcp_clearing.reports.wide_tables import price_bounds
from mcp_clearing.result import Result, in_real_time, with_time

KIND = "Market clearing"
_FILE_NAME = "report.html"
_LACKING = (
    "This result was stored without price ranges and shadow prices, so the page cannot say which prices the bids leave "
    "open, or what every limit costs. Clear the case again to get them. Surplus and congestion income were worked out "
    "from its volumes and prices."
)


def report(case: CaseSource, result: ResultSource, out: str | os.PathLike[str] | None = None) -> Path:
    """Write the report of a result as one offline HTML file.

    The result is audited first. One that fails the audit gets a page that says so.

    Args:
        case: A `Case`, the path of its folder or workbook, or the name of a bundled case.
        result: A `Result` of that case, or the path of its folder or workbook.
        out: A file whose name ends in `.html`, or a folder for `report.html`. By default the page goes into the
            result's folder, beside its workbook or, for a `Result`, into the current folder.

    Returns:
        The path of the page.

    Raises:
        InputError: The case or the result cannot be read, the result is not a whole result of this case, `out` is
            another kind of file, or a file that is no report would be overwritten without being named in `out`.

    Examples:
        The buyer gains 50 - 10 EUR on each of 60 MWh.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, clear, report
        >>> steps = pd.DataFrame({"side": ["supply", "demand"], "price": [10, 50], "quantity": [100, 60]})
        >>> case = Case(steps.assign(zone="A", period=1))
        >>> path = report(case, clear(case), "day.html")
        >>> path.name
        'day.html'
        >>> "2,400.00" in path.read_text(encoding="utf-8")
        True
    """
    return audited_report(case, result, out)[0]


def audited_report(case: CaseSource, result: ResultSource, out: str | os.PathLike[str] | None) -> tuple[Path, Audit]:
    """As `report`, and also the audit that the page shows."""
    target = _target(result, out)
    # Another run could replace the result meanwhile, and the page would then describe the one before.
    with reserved(target.parent if holds_result(target.parent) else None):
        market = as_case(case)
        outcome = as_result(result)
        audit = audit_of_whole_result(market, outcome)
        write_file(target, clearing_report(market, outcome, audit))
    return target, audit


def clearing_report(case: Case, result: Result, audit: Audit | None = None) -> str:
    """One HTML page that needs no other file. Raises `InputError` if the result is not of this case."""
    audit = audit or audit_of_whole_result(case, result)
    result = _completed(case, result, audit)
    prices = zonal_prices(case, result)
    volumes = traded_volumes(case, result)
    sections = _sections(case, result, audit, prices, volumes)
    warning = "" if audit.ok else f"This result breaks the market's rules. {audit.violations['message'].iloc[0]}"
    facts = _facts(result, audit, prices, volumes)
    return page(KIND, case.name, case.synthetic or result.synthetic, facts, sections, warning)


def clearing_figures(case: Case, result: Result, audit: Audit | None = None) -> dict[str, bytes]:
    """The report's charts as PNG and PDF files, by file name."""
    audit = audit or audit_of_whole_result(case, result)
    result = _completed(case, result, audit)
    sections = _sections(case, result, audit, zonal_prices(case, result), traded_volumes(case, result))
    return figure_files(sections, case.synthetic or result.synthetic)


def market_sections(case: Case, result: Result) -> Sections:
    """For other reports, of a result that was just cleared."""
    return _market(case, result, zonal_prices(case, result), traded_volumes(case, result))


def audit_of_whole_result(case: Case, result: Result) -> Audit:
    audit = verify(case, result)
    missing = audit.violations.loc[audit.violations["rule"] == "complete", "message"]
    if len(missing):
        raise InputError(f"the result is not a whole result of this case. {missing.iloc[0]}")
    return audit


def _completed(case: Case, result: Result, audit: Audit) -> Result:
    """An older or a foreign result lacks tables and columns, and those of a faulty one may contradict each other."""
    clock = (result.start, result.timezone, result.period_minutes) == (case.start, case.timezone, case.period_minutes)
    if audit.ok and clock and len(result.surplus) and len(result.congestion_income):
        return result
    whole = replace(result, steps=case.steps.assign(accepted=result.steps["accepted"].to_numpy()))
    return with_economics(case, in_real_time(case, whole))


def _facts(result: Result, audit: Audit, prices: pd.DataFrame, volumes: pd.DataFrame) -> dict[str, Fact]:
    price = prices.to_numpy()[prices.notna().to_numpy()]
    facts = {}
    if len(price):
        span = f"from {number(price.min())} to {number(price.max())}"
        lowest, _ = price_bounds(result, prices)
        undetermined = np.count_nonzero(~np.isnan(lowest))
        if undetermined:
            span += f"; {undetermined:,} of {len(price):,} undetermined"
        facts["Mean price (EUR/MWh)"] = Fact(number(price.mean()), span)
    sold, bought = volumes.sum()
    proof = "proven optimal" if result.status == "optimal" else "not proven optimal"
    imbalance = f"sold; {number(bought)} bought" if abs(sold - bought) > 0.01 else ""
    facts |= {
        "Traded volume (MWh)": Fact(number(sold), imbalance),
        "Consumer surplus (EUR)": Fact(number(result.surplus["consumer"].sum())),
        "Producer surplus (EUR)": Fact(number(result.surplus["producer"].sum())),
        "Congestion income (EUR)": Fact(number(result.congestion_income["income"].sum())),
        "Welfare (EUR)": Fact(number(result.welfare), proof if audit.ok else "as the result states it"),
        "Audit": _audit_fact(audit),
    }
    if security(result):
        facts["N-1 security"] = security_fact(result, audit.ok)
    return facts


def _audit_fact(audit: Audit) -> Fact:
    if audit.ok:
        return Fact("passed", f"{len(audit.rules)} rules hold", "good")
    return Fact("FAILED", f"{counted(audit.violations['rule'].nunique(), 'rule')} broken", "bad")


def _market(case: Case, result: Result, prices: pd.DataFrame, volumes: pd.DataFrame) -> Sections:
    on_prices = price_parts(case, result, prices)
    if result.price_ranges.empty:
        on_prices.append(_LACKING)
    return {
        "Prices": on_prices,
        "Supply and demand": curve_parts(result, volumes),
        "Who gains": gain_parts(result, volumes),
        "Congestion": network_parts(case, result, prices),
    }


def _sections(case: Case, result: Result, audit: Audit, prices: pd.DataFrame, volumes: pd.DataFrame) -> Sections:
    return {
        **_market(case, result, prices, volumes),
        "Security": security_parts(result, audit.ok) if security(result) else [],
        "Price components": component_parts(result),
        "Paradoxical orders": order_parts(result),
        "Curtailment": curtailment_parts(case, result),
        "Audit": _audit_parts(result, audit),
        "Case": [f"{what_was_read(case)}."],
        "Solver": _solver_parts(result),
    }


def _audit_parts(result: Result, audit: Audit) -> list[Part]:
    verdict = "all of them hold" if audit.ok else f"it found {counted(len(audit.violations), 'violation')}"
    columns = ["rule", "time", "message"] if result.start else ["rule", "message"]
    return [
        f"The audit reads only the case and the result. It checked {counted(len(audit.rules), 'rule')}, and {verdict}.",
        *tables(
            Table("Violations", with_time(result, audit.violations)[columns]),
            Table(f"Notes ({len(audit.notes):,})", with_time(result, audit.notes)[columns], folded=True),
            Table("Rules checked", pd.DataFrame({"rule": np.array(audit.rules)}), 200, folded=True),
        ),
    ]


def _solver_parts(result: Result) -> list[Part]:
    log = result.iterations
    effort = f"Approach {result.approach} took {counted(len(log), 'iteration')}"
    if isfinite(result.seconds):
        effort += f" and {number(result.seconds)} seconds"
    gap = f" The gap to the bound on welfare is {number(result.gap)} EUR." if isfinite(result.gap) else ""
    words: list[Part] = [f"{effort}. Its status is {result.status}.{gap}"]
    if result.route:
        words.append(result.route)
    words.append(
        f"Solver: {result.solver}. Network: {result.network}. MIC orders: {result.mic}. "
        f"Threshold: {result.threshold:g}%. Residual: {result.residual:.1e}."
    )
    if len(log) > 1:
        draw = partial(_draw_convergence, log, result.welfare)
        words = [Row(words, [Chart("convergence", "Welfare in each iteration.", draw, 2.1, narrow=True)])]
    history = Table("Orders found paradoxical during the iterations", result.paradoxical, 200, True, {"ratio": 4})
    return [*words, *tables(Table("Iterations, and the faults found in each", log, folded=True), history)]


def _draw_convergence(log: pd.DataFrame, final: float, sheet: Sheet) -> None:
    axes = sheet.panel(0.65, 3.4, "Welfare above the final result (EUR)", "Iteration", whole="x")
    axes.plot(log["iteration"].to_numpy(), (log["welfare"].to_numpy() - final).round(2), "o-", color=BLUE)


def _target(result: ResultSource, out: str | os.PathLike[str] | None) -> Path:
    if out is None:
        source = Path() if isinstance(result, Result) else Path(result)
        target = source / _FILE_NAME if source.is_dir() else source.with_suffix(".html")
    elif Path(out).is_dir() or not (Path(out).suffix or Path(out).exists()):
        target = Path(out) / _FILE_NAME
    elif Path(out).suffix.lower() in (".html", ".htm"):
        return Path(out)
    else:
        raise InputError(f"{out}: a report is a file whose name ends in .html")
    if target.is_file() and not (target.name == _FILE_NAME and holds_result(target.parent)) and not _is_report(target):
        raise InputError(f"{target}: not the report of a clearing, and would be overwritten; name a file with --out")
    return target


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return f"<title>{KIND}: ".encode() in file.read(1000)
