"""denoise detect"""

from typing import Any

import click

from denoise_cli.cli import flags
from denoise_cli.cli.printing import counted, percent, printable
from denoise_cli.cli.sections import Sectioned
from denoise_cli.detection.table import DETECTORS
from denoise_cli.errors import require
from denoise_cli.options import choose_detection, chooses, idle_options


@click.command(cls=Sectioned, short_help="Find the noisy pixels and write their mask.")
@flags.inputs
@flags.output("mask")
@click.option(
    "--truth",
    type=flags.PATH,
    metavar="MASK",
    help="The true mask, or a folder of them: adds precision and recall.",
)
@click.option(
    "--common",
    is_flag=True,
    help="Write one map of the samples that are bad in most frames of all the inputs.",
)
@flags.detection
@flags.running
def detect(**given: Any) -> None:
    """Find the noisy samples and write their mask: 255 where noisy, 0 elsewhere.

    \b
      denoise detect noisy.png -o mask.png
      denoise detect noisy.png --truth true-mask.png
      denoise detect dark-frame.tif --noise outliers -o bad-pixels.png
      denoise detect frames/ --common -o bad-pixels.png
    """
    options = choose_detection(**given)
    if given["common"] and (chooses(options) or (given["noise"] is None and given["missing"] is None)):
        given["noise"] = ",".join(name for name, row in DETECTORS.items() if row.finds_fixed_pattern)
        options = choose_detection(**given)
    require(
        not (given["common"] and options.temporal), "--common cannot go with --temporal or --noise blotches"
    )
    reading = flags.reading_from(given, options)

    from denoise_cli.cli.driver import planned
    from denoise_cli.files.atomic import STANDARD_STREAM
    from denoise_cli.jobs.common import DetectCommon
    from denoise_cli.jobs.detect import Detect
    from denoise_cli.jobs.job import Item, Report

    driver, items = planned(given | {"temporal": options.temporal}, "mask", beside=("truth", "infrared"))
    driver.warn(idle_options(given))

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
        others = f" and {counted(len(item.companions), 'other file')}" * bool(item.companions)
        line = printable(
            f"{item.source}{others}: {found}{score}{''.join(f'; {kind}' for kind in report.found)}"
        )
        if "options" in facts:
            driver.printer.info(f"{item.source}: chose {facts['options']}")
        if mask == STANDARD_STREAM:
            driver.printer.info(line)
        elif not given["as_json"]:
            driver.printer.result(line)
            if not driver.many:
                driver.printer.info(f"wrote {mask}")

    advise = not given["quiet"] or given["as_json"]
    driver.run(
        DetectCommon(options, reading) if given["common"] else Detect(options, advise, reading),
        items,
        describe,
        "mask_out",
    )
    driver.finish("examined")
