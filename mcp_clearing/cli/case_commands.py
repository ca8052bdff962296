"""The commands that write a case: generate, examples and the imports."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mcp_clearing.cli import arguments as arg
from mcp_clearing.cli.output import complain, say
from mcp_clearing.errors import InputError

if TYPE_CHECKING:
    from mcp_clearing.case import Case
    from mcp_clearing.io.importers.omie import Files


def generate(
    out: arg.NewCase,
    seed: arg.Seed = 1,
    case: Annotated[
        str,
        arg.option(
            "--case",
            "NAME",
            "zone14 (the 2018 paper's order counts), core12 (a flow-based region), europe (a pan-European day), "
            "europe-today (the same with long-term rights and mixed period lengths), "
            "or cyprus, nodal591 or adjustable (the related studies).",
        ),
    ] = "zone14",
) -> None:
    """Write a synthetic case.

    Seed 1 gives the bundled case itself, and any other seed a new draw of it.
    """
    from mcp_clearing import cases

    _write_new(lambda: cases.generate(case, seed), out)


def examples(out: Annotated[Path, arg.option("--out", "DIR", "A new or empty folder.")]) -> None:
    """Write the tutorial as a notebook, with its small cases."""
    from mcp_clearing.cases.examples import NOTEBOOK, example_files, notebook
    from mcp_clearing.io.atomic import check_writable, contents, write_folder

    check_writable(out)
    if out.exists() and contents(out):
        raise InputError(f"{out}: is not empty; choose a new or an empty folder, so that no work of yours is lost")
    folders = example_files()
    for name, files in folders.items():
        write_folder(out / name, files)
    write_folder(out, {NOTEBOOK: notebook()})
    say(f"Wrote {out}, with {NOTEBOOK} and the folders {', '.join(folders)}. All of their data is made up.")
    say(f"Open the notebook, or start with: mcp-clearing clear {out / 'book'}")


def jao(
    out: arg.NewCase,
    domain: Annotated[
        Path, arg.option("--domain", "FILE", "JAO's final computation, with the margins and PTDFs, as CSV or JSON.")
    ],
    lta: Annotated[Path | None, arg.option("--lta", "FILE", "The long-term allocations.")] = None,
    ltn: Annotated[Path | None, arg.option("--ltn", "FILE", "The long-term nominations.")] = None,
    orders: Annotated[
        str | None, arg.option("--orders", "CASE", "Your case with the orders, in place of --prices and --positions.")
    ] = None,
    prices: Annotated[
        Path | None,
        arg.option("--prices", "FILE", "Published prices, to draw stand-in orders through; needs --positions."),
    ] = None,
    positions: Annotated[
        Path | None,
        arg.option("--positions", "FILE", "Published net positions, to draw stand-in orders through; needs --prices."),
    ] = None,
    seed: arg.Seed = 1,
) -> None:
    """Put orders on a flow-based domain from JAO.

    The orders are your own, or synthetic stand-ins that are drawn with --seed.
    """
    from mcp_clearing.io.importers.jao import import_jao

    _write_new(
        lambda: import_jao(domain, lta=lta, ltn=ltn, orders=orders, prices=prices, positions=positions, seed=seed), out
    )


def curves(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="From Nord Pool, EPEX or HEnEx, or a plain table.")],
    out: arg.NewCase,
    blocks: Annotated[Path | None, arg.option("--blocks", "FILE", "EPEX's block bids, to decide afresh.")] = None,
    stepwise: Annotated[
        bool, typer.Option("--stepwise", help="Join the points by steps, not by straight lines.")
    ] = False,
) -> None:
    """Import cumulative bid curves."""
    from mcp_clearing.io.importers.curves import import_curves

    _write_new(lambda: import_curves(file, blocks=blocks, stepwise=stepwise), out)


def omie(
    out: arg.NewCase,
    cab: Annotated[Path | None, arg.option("--cab", "FILE", "The CAB file, with the offers; needs --det.")] = None,
    det: Annotated[
        Path | None, arg.option("--det", "FILE", "The DET file, with the offers' steps; needs --cab.")
    ] = None,
    curves: Annotated[
        Path | None, arg.option("--curves", "FILE", "Aggregate curves, in place of --cab and --det.")
    ] = None,
    capacity: Annotated[
        Path | None,
        arg.option("--capacity", "FILE", "The capacidad_inter_pbc file, with the capacities with Portugal and France."),
    ] = None,
    france_prices: Annotated[
        Path | None,
        arg.option("--france-prices", "FILE", "French prices, as a CSV file of period,price; needs --capacity."),
    ] = None,
    france_exchange: Annotated[
        Path | None,
        arg.option(
            "--france-exchange", "FILE", "A CSV file of period,export_es_to_fr (MW), in place of --france-prices."
        ),
    ] = None,
    folder: Annotated[
        Path | None,
        arg.option("--folder", "DIR", "A folder in which to find the day's files by their names, in zips too."),
    ] = None,
    day: Annotated[
        str | None, arg.option("--day", "DATE", "The day to take from zips or folders, such as 2025-06-21.")
    ] = None,
    drop_withdrawn: Annotated[
        bool,
        typer.Option("--drop-withdrawn", help="Take withdrawn orders out of the curves, by the market's result."),
    ] = False,
) -> None:
    """Import the Iberian market from OMIE's files.

    A FILE may be a monthly zip or a folder. Several days give a folder of cases, for batch.
    """
    from mcp_clearing.io.importers.omie import Files, case_of, files_by_day

    given = Files(cab, det, curves, capacity, france_prices, france_exchange)._asdict()
    days = files_by_day(given, folder, day, curves_only=drop_withdrawn)
    if len(days) > 1:
        _write_days(days, drop_withdrawn, out)
    else:
        ((delivery, files),) = days.items()
        _write_new(lambda: case_of(files, delivery, drop_withdrawn=drop_withdrawn), out)


def pypsa(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A saved network: a .nc file or a CSV folder.")],
    out: arg.NewCase,
) -> None:
    """Import a PyPSA network as a nodal market.

    This needs PyPSA to be installed.
    """
    from mcp_clearing.io.importers.pypsa import import_pypsa

    _write_new(lambda: import_pypsa(file), out)


def matpower(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A MATPOWER case file (.m).")],
    out: arg.NewCase,
    no_phase_shifts: Annotated[
        bool, typer.Option("--no-phase-shifts", help="Leave out the transformers' phase shifts.")
    ] = False,
) -> None:
    """Import a MATPOWER grid as a nodal market."""
    from mcp_clearing.io.importers.matpower import import_matpower

    _write_new(lambda: import_matpower(file, phase_shifts=not no_phase_shifts), out)


def _write_new(make: Callable[[], "Case"], out: Path) -> None:
    from mcp_clearing.cli.summaries import show_case
    from mcp_clearing.io.case_files import check_case_target

    check_case_target(out)
    case = make()
    case.write(out)
    show_case(case)
    say(f"Wrote {out}")


def _write_days(days: dict[str, "Files"], drop_withdrawn: bool, out: Path) -> None:
    """A case for each day. One that cannot be read does not stop the others."""
    from mcp_clearing.io.case_files import check_case_target
    from mcp_clearing.io.importers.omie import case_of
    from mcp_clearing.market.tables.problems import listed

    if out.suffix.lower() == ".xlsx":
        raise InputError(f"{out}: a workbook holds one day, and there are {len(days)}; give a folder, or --day")
    check_case_target(out)
    failed = []
    for day, files in days.items():
        try:
            case = case_of(files, day, drop_withdrawn=drop_withdrawn)
        except InputError as error:
            failed.append(day)
            for line in str(error).splitlines():
                complain(f"{day}: {line}", label="failed")
            continue
        case.write(out / day)
        say(f"Wrote {out / day}")
    if failed:
        raise InputError(f"{len(failed)} of {len(days)} days could not be imported: {listed(failed)}")
    say(f"Clear them with: mcp-clearing batch {out} --out RESULTS")
