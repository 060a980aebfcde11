"""denoise detect"""

from typing import Any

import click

from denoise_cli.cli import flags
from denoise_cli.cli.printing import counted, percent, printable


@click.command(short_help="Find the noisy pixels and write their mask.")
@flags.inputs
@flags.output("mask")
@click.option(
    "--truth",
    type=flags.PATH,
    metavar="MASK",
    help="The true mask, or a folder of them: adds precision and recall.",
)
@flags.detection
@flags.running
def detect(**given: Any) -> None:
    """Find the noisy samples and write their mask: 255 where noisy, 0 elsewhere.

    \b
      denoise detect noisy.png -o mask.png
      denoise detect noisy.png --truth true-mask.png
      denoise detect dark-frame.tif --noise outliers -o bad-pixels.png
    """
    options = flags.detection_from(given)

    from denoise_cli.cli.driver import planned
    from denoise_cli.files.atomic import STANDARD_STREAM
    from denoise_cli.jobs.detect import Detect
    from denoise_cli.jobs.job import Item, Report

    driver, items = planned(given, "mask", beside=("truth",))

    def describe(item: Item, report: Report) -> None:
        facts, mask = report.facts, item.writes["mask_out"].path
        found = (
            f"{counted(facts['noisy'], 'noisy sample')} ({percent(facts['density'])})"
            if facts["noisy"]
            else "no noise found"
        )
        score = (
            f", precision {facts['precision']:.4f}, recall {facts['recall']:.4f}" if "recall" in facts else ""
        )
        line = printable(f"{item.source}: {found}{score}")
        if mask == STANDARD_STREAM:
            driver.printer.info(line)
        elif not given["as_json"]:
            driver.printer.result(line)
            if not driver.many:
                driver.printer.info(f"wrote {mask}")

    driver.run(
        Detect(options, not given["quiet"] or given["as_json"], given["max_pixels"]),
        items,
        describe,
        "mask_out",
    )
    driver.finish("examined")
