"""denoise compare"""

from __future__ import annotations

import math
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from denoise_cli.cli import flags
from denoise_cli.cli.printing import Printer, print_table, printable
from denoise_cli.cli.sections import Sectioned
from denoise_cli.detection.table import PLAIN_AMF
from denoise_cli.errors import require
from denoise_cli.optimize.solvers import SOLVERS
from denoise_cli.options import choose_detection, choose_restoration
from denoise_cli.papers import PAPERS
from denoise_cli.restoration.models.table import PAPERS_MODEL
from denoise_cli.runtime.extras import require_extra

if TYPE_CHECKING:
    from denoise_cli.compare.race import Race, Run
    from denoise_cli.jobs.job import Item, Report

DEFAULT_SOLVERS = ("hcgn", "mprp", "hs1", "hs2", "mcg", "nsddy")
DEFAULT_DENSITIES = (0.3, 0.5, 0.7)
PLOT_TYPES = ("png", "pdf", "svg")
NUMBERS = {
    "iterations": ("iter", ".5g"),
    "function_evaluations": ("f evals", ".5g"),
    "gradient_evaluations": ("g evals", ".5g"),
    "seconds": ("seconds", ".3f"),
    "objective": ("objective", ".7g"),
    "psnr": ("PSNR", ".2f"),
    "ssim": ("SSIM", ".4f"),
}


@click.command(cls=Sectioned, short_help="Race solvers against each other.")
@click.argument("inputs", nargs=-1, required=True, type=flags.PATH, metavar="CLEAN...")
@click.option(
    "--solvers",
    metavar="A,B",
    shell_complete=flags.complete_solver,
    help=f"As for restore's --solver, or all. [default: {','.join(DEFAULT_SOLVERS)}]",
)
@click.option(
    "--densities",
    metavar="D,E",
    help=f"Shares or percentages. [default: {','.join(map(str, DEFAULT_DENSITIES))}]",
)
@click.option(
    "--repeats",
    type=click.IntRange(1),
    metavar="N",
    help="Noise draws for each image and density. [default: 1]",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    metavar="N",
    help="Of the first draw; the others count up.",
)
@click.option("--baselines", is_flag=True, help="Add rows for median filters and the adaptive median alone.")
@flags.model(PAPERS_MODEL)
@click.option(
    "--weight", type=float, metavar="C", help="The factor in front of the classic functional. [default: 1]"
)
@flags.own_option(PLAIN_AMF)
@click.option("--csv", type=flags.PATH, metavar="FILE", help="Write one row for each run.")
@click.option(
    "--plot", type=flags.PATH, metavar="FILE", help="Draw convergence curves and performance profiles."
)
@flags.recursive
@flags.reporting
def compare(**given: Any) -> None:
    """Corrupt clean images, then run each solver from the same mask and start.

    \b
      denoise compare camera.png
      denoise compare images/ --solvers hz,mcg:t=2,rule.py:mine --plot race.png
      denoise compare images/ --paper wu2019 --csv wu.csv

    The table holds means over the draws; --csv and --json give every run.
    """
    race, plot_type = _race(given), _plot_type(given["plot"])
    require(not (given["csv"] == "-" and given["as_json"]), "--json and --csv cannot share standard output")

    from denoise_cli.batch.inputs import TAGS, find_inputs
    from denoise_cli.cli.driver import Driver
    from denoise_cli.compare.job import Compare
    from denoise_cli.compare.race import COLUMNS
    from denoise_cli.files.atomic import AtomicFile
    from denoise_cli.files.csv_output import csv_bytes

    places = {key: Path(given[key]) for key in ("csv", "plot") if given[key]}
    items = find_inputs(given["inputs"], given["recursive"], TAGS, list(places.values()))
    for place in places.values():
        require(
            all(place.resolve() != item.source.resolve() for item in items),
            f"{place}: that would overwrite an input",
        )
    driver, runs = Driver(given, many=False, in_turn=True), list["Run"]()

    def collect(_item: Item, report: Report) -> None:
        runs.extend(report.rows)

    with ExitStack() as stack:
        outputs = {key: stack.enter_context(AtomicFile(place)) for key, place in places.items()}
        driver.run(Compare(race, flags.reading_from(given)), items, collect)
        if runs and not given["as_json"] and given["csv"] != "-":
            _print_tables(runs)
        if runs and "csv" in outputs:
            outputs["csv"].write(csv_bytes(COLUMNS, map(vars, runs)))
            outputs["csv"].commit()
        if runs and "plot" in outputs:
            from denoise_cli.compare.plot import draw

            outputs["plot"].write(draw(runs, plot_type))
            outputs["plot"].commit()
    driver.finish("compared")


def _race(given: dict[str, Any]) -> Race:
    from denoise_cli.compare.race import Race

    settings: dict[str, Any] = {"solvers": DEFAULT_SOLVERS, "densities": DEFAULT_DENSITIES, "repeats": 1}
    if paper := PAPERS.get(given["paper"]):
        settings = {key: getattr(paper, key) for key in settings}
    settings |= {key: value for key, value in given.items() if value is not None}
    solvers, densities = settings["solvers"], settings["densities"]
    if isinstance(solvers, str):
        solvers = (
            list(SOLVERS)
            if solvers == "all"
            else [name.strip() for name in solvers.split(",") if name.strip()]
        )
    if isinstance(densities, str):
        densities = [flags.parse_density(text) for text in densities.split(",")]
    require(solvers, "--solvers names no solver")

    shared = {key: given[key] for key in ("potential", "alpha", "tol", "max_iter", "weight", "paper")}
    entrants = [
        choose_restoration(name, given["model"] or PAPERS_MODEL, **shared) for name in dict.fromkeys(solvers)
    ]
    require(
        len({entrant.solver.name for entrant in entrants}) == len(entrants), "two solvers have the same name"
    )
    detection = choose_detection("salt-pepper", plain_amf=given["plain_amf"], paper=given["paper"])
    return Race(
        entrants,
        list(dict.fromkeys(densities)),
        settings["repeats"],
        given["seed"],
        detection,
        given["baselines"],
    )


def _plot_type(place: str | None) -> str:
    if place is None:
        return ""
    file_type = Path(place).suffix[1:].lower()
    require(file_type in PLOT_TYPES, f"{place}: a plot's name must end in .png, .pdf or .svg")
    require_extra("plot", "--plot")
    return file_type


def _print_tables(runs: list[Run]) -> None:
    from denoise_cli.compare.race import averages

    printer, rows = Printer(), averages(runs)
    columns = {"noise": "right", "solver": "left"} | {heading: "right" for heading, _ in NUMBERS.values()}
    for place, (name, group) in enumerate(groupby(rows, lambda row: row["input"])):
        printer.result("\n" * bool(place) + printable(name))
        cells = [
            [
                f"{100 * row['density']:g}%",
                row["solver"] + "*" * bool(row["failed"]),
                *(
                    "-" if math.isnan(row[key]) else f"{row[key]:{form}}"
                    for key, (_, form) in NUMBERS.items()
                ),
            ]
            for row in group
        ]
        print_table(columns, cells)
    if reasons := sorted({run.stop_reason for run in runs if not run.converged}):
        printer.result(f"\n* not converged on at least one draw: {', '.join(reasons)}")
