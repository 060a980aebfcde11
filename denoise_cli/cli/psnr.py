"""denoise psnr"""

import math
from pathlib import Path
from typing import Any

import click

from denoise_cli.cli import flags
from denoise_cli.cli.printing import BELOW_MINIMUM, printable
from denoise_cli.cli.sections import Sectioned
from denoise_cli.errors import require, require_positive


@click.command(cls=Sectioned, short_help="Score images against a reference.")
@click.argument("reference", type=flags.PATH)
@click.argument("tests", nargs=-1, required=True, type=flags.PATH, metavar="TEST...")
@click.option("--ssim", is_flag=True, help="Print the SSIM too.")
@click.option("--mse", is_flag=True, help="Print the mean squared error too.")
@click.option("--min", "minimum", type=float, metavar="DB", help="Exit with status 3 if any PSNR is lower.")
@click.option(
    "--peak", type=float, metavar="P", help="The peak value. [default: the span of the reference's range]"
)
@flags.running
def psnr(**given: Any) -> None:
    """Print the PSNR, in dB, of each TEST against REFERENCE.

    \b
      denoise psnr clean.png restored.png
      denoise psnr clean.png restored.png --ssim --min 30
      denoise psnr clean/ restored/ --recursive

    Columns are separated by tabs: PSNR, then SSIM and MSE if asked for, then the file's name if there are
    several. Two folders are paired by relative name.
    """
    minimum = given["minimum"]
    require_positive("peak", given["peak"])
    require(minimum is None or not math.isnan(minimum), "min must be a number")

    from denoise_cli.batch.inputs import names_many
    from denoise_cli.batch.plan import scoring_pairs
    from denoise_cli.cli.driver import Driver
    from denoise_cli.jobs.job import Item, Report
    from denoise_cli.jobs.score import Score

    driver, scores = Driver(given, names_many(given["tests"]), uses_kernels=False), []

    def describe(item: Item, report: Report) -> None:
        facts = report.facts
        facts["reference"] = str(item.reads["reference"])
        scores.append(facts["psnr"])
        if not given["as_json"]:
            columns = [
                f"{facts[key]:{form}}" for key, form in (("ssim", ".4f"), ("mse", ".6g")) if given[key]
            ]
            driver.printer.result(
                "\t".join([f"{facts['psnr']:.4f}", *columns, *[printable(item.source)] * driver.many])
            )
        if minimum is not None and facts["psnr"] < minimum:
            driver.printer.error(f"{item.source}: {facts['psnr']:.4f} dB is below the minimum of {minimum:g}")

    items = scoring_pairs(
        Path(given["reference"]), given["tests"], given["recursive"], bool(given["dataset"])
    )
    driver.run(
        Score(given["peak"], given["ssim"] or given["as_json"], flags.reading_from(given)), items, describe
    )
    too_low = minimum is not None and any(score < minimum for score in scores)
    driver.finish(
        "scored", f"mean {sum(scores) / len(scores):.2f} dB" if scores else "", BELOW_MINIMUM * too_low
    )
