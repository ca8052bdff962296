"""The commands that make a case: generate and import."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mcp_clearing.cli import arguments as arg
from mcp_clearing.cli.output import say

if TYPE_CHECKING:
    from mcp_clearing.case import Case


def generate(
    out: arg.NewCase,
    seed: arg.Seed = 1,
    case: Annotated[str, arg.option("--case", "NAME", "The bundled generator.")] = "zone14",
) -> None:
    """Write a synthetic case."""
    from mcp_clearing import cases

    _write(lambda: cases.generate(case, seed), out)


def omie(
    out: arg.NewCase,
    cab: Annotated[Path | None, arg.option("--cab", "FILE", "The offers.")] = None,
    det: Annotated[Path | None, arg.option("--det", "FILE", "The offers' steps.")] = None,
    curves: Annotated[
        Path | None, arg.option("--curves", "FILE", "Aggregate curves, in place of --cab and --det.")
    ] = None,
    capacity: Annotated[
        Path | None, arg.option("--capacity", "FILE", "The capacities with Portugal and France.")
    ] = None,
    france_prices: Annotated[
        Path | None, arg.option("--france-prices", "FILE", "A CSV file of period,price; needs --capacity.")
    ] = None,
    france_exchange: Annotated[
        Path | None, arg.option("--france-exchange", "FILE", "A CSV file of period,export_es_to_fr.")
    ] = None,
) -> None:
    """Import a day of the Iberian market from OMIE's files."""
    from mcp_clearing.importers.omie.day import import_omie

    france = {"france_prices": france_prices, "france_exchange": france_exchange}
    _write(lambda: import_omie(cab=cab, det=det, curves=curves, capacity=capacity, **france), out)


def matpower(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A MATPOWER case file (.m).")], out: arg.NewCase
) -> None:
    """Import a MATPOWER grid as a nodal market."""
    from mcp_clearing.importers.matpower.case import import_matpower

    _write(lambda: import_matpower(file), out)


def _write(make: Callable[[], "Case"], out: Path) -> None:
    from mcp_clearing.cli.summaries import show_case
    from mcp_clearing.storage.case_writer import check_case_target

    check_case_target(out)
    case = make()
    case.write(out)
    show_case(case)
    say(f"Wrote {out}")
