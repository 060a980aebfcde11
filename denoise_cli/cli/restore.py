"""denoise restore"""

import math
from pathlib import Path
from typing import Any

import click

from denoise_cli.cli import flags
from denoise_cli.cli.iteration_log import print_log
from denoise_cli.cli.printing import counted, found, percent
from denoise_cli.cli.sections import Sectioned
from denoise_cli.detection.table import DETECTORS
from denoise_cli.jobs.job import Item, Report
from denoise_cli.optimize.solvers import DEFAULT_SOLVER, SOLVERS
from denoise_cli.options import choose_detection, choose_restoration, idle_options
from denoise_cli.restoration.models.table import DEFAULT_MODEL

CHOICES = ("solver", "model", "potential", "alpha", "tol", "max_iter", "paper", "grain")
FILM_DETECTORS = ", ".join(name for name, row in DETECTORS.items() if row.is_for_film)
SOLVER_HELP = f"One of {', '.join(SOLVERS)}; with constants, as in mcg:t=2; or your own FILE.py:FUNCTION."


@click.command(cls=Sectioned, short_help="Remove impulse noise.")
@flags.inputs
@flags.output("restored")
@flags.in_place
@click.option(
    "--crf",
    type=click.IntRange(1, 51),
    metavar="N",
    help="Compress a video with loss, as H.264. 18 looks nearly lossless. [default: no loss]",
)
@click.option(
    "--solver",
    metavar="NAME",
    shell_complete=flags.complete_solver,
    help=f"{SOLVER_HELP} [default: {DEFAULT_SOLVER}]",
)
@flags.model(DEFAULT_MODEL)
@click.option(
    "--grain/--no-grain",
    default=None,
    help=f"Give repairs the grain of their surroundings. [default: only for {FILM_DETECTORS}]",
)
@click.option(
    "--mask",
    type=flags.PATH,
    metavar="FILE",
    help="Repair the samples that are non-zero here, and detect nothing.",
)
@flags.detection
@flags.mask_out
@click.option(
    "--reference",
    type=flags.PATH,
    metavar="CLEAN",
    help="The clean image, or a folder of them: adds the PSNR.",
)
@click.option("--log", type=flags.PATH, metavar="FILE.csv", help="Write every iteration as CSV.")
@click.option(
    "--preview", type=flags.PATH, metavar="FILE.png", help="Write input, mask and result side by side."
)
@flags.running
@click.option(
    "-v",
    "--verbose",
    is_flag=True,
    help="Say what was seen, and print every iteration or, in a batch, every file.",
)
def restore(**given: Any) -> None:
    """Remove impulse noise. A pixel not flagged as noise comes out bit for bit as it went in.

    \b
      denoise restore noisy.png
      denoise restore damaged.jpg --noise any
      denoise restore noisy.png -o best.png --model patches
      denoise restore scans/ -o cleaned/ --recursive --skip-existing
      denoise restore slide.tif --noise dust --preview check.png
      denoise restore film.mkv --noise blotches
      denoise restore frames/ -o cleaned/ --temporal
      denoise restore frame.fits --noise cosmic,lines
      denoise restore depth.png --missing 0
      cat noisy.png | denoise restore - -q > restored.png
    """
    detection, choices = choose_detection(**given), {key: given[key] for key in CHOICES}
    model = choose_restoration(**choices).model
    if ".py:" in (choices["solver"] or ""):
        # Workers on a cluster start in another folder.
        choices["solver"] = f"{Path.cwd() / choices['solver']}"

    from denoise_cli.cli.driver import planned
    from denoise_cli.jobs.restore import Restore

    driver, items = planned(
        given | {"temporal": detection.temporal},
        "restored",
        ("mask_out", "log", "preview"),
        ("mask", "reference", "infrared"),
    )
    driver.warn(idle_options(given, model))
    clean = 0

    def describe(item: Item, report: Report) -> None:
        nonlocal clean
        clean += not report.facts["noisy"]
        for number, history in enumerate(report.histories, start=1):
            if history and report.facts["frames"] > 1:
                driver.printer.info(f"frame {number} of {report.facts['frames']}")
            print_log(driver.printer, history, given["verbose"])
        for line in report.account * given["verbose"]:
            driver.printer.info(f"{item.source}: {line}")
        if "options" in report.facts and (report.facts["noisy"] or not driver.many):
            driver.printer.info(f"{item.source}: chose {report.facts['options']}")
        if driver.many and given["verbose"]:
            driver.printer.info(f"{item.source}: {', '.join(_outcome(report))}")
        elif not driver.many:
            first, *effort = _outcome(report)
            for line in (f"{item.source}: {first}", *effort):
                driver.printer.info(line)
            if report.written:
                driver.printer.info(f"wrote {item.writes['output'].path} in {report.facts['seconds']:.2f} s")

    histories = 0 if driver.many else math.inf if given["verbose"] else 1
    advise = not given["quiet"] or given["as_json"]
    driver.run(
        Restore(detection, advise, flags.reading_from(given, detection), choices, histories), items, describe
    )
    driver.finish("restored", f"no noise found in {clean:,}" if clean else "")


def _outcome(report: Report) -> list[str]:
    facts = report.facts
    psnr = f", PSNR {facts['psnr']:.2f} dB" if "psnr" in facts else ""
    if not facts["frames"]:
        return ["nothing was examined, and it is unchanged"]
    if not facts["noisy"]:
        return [f"no noise found, every pixel is unchanged{psnr}"]
    amount = f"{counted(facts['noisy'], 'noisy sample')} ({percent(facts['density'])})"
    counts = (
        f"{facts['function_evaluations']} function and {facts['gradient_evaluations']} gradient evaluations"
    )
    ending = "converged in" if facts["converged"] else "stopped after"
    return [
        f"{found(report)}restored {amount}{psnr}",
        f"{facts['solver']} on {facts['model']} {ending} {counted(facts['iterations'], 'iteration')} "
        f"({counts}, {counted(facts['restarts'], 'restart')})",
    ]
