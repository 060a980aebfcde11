"""denoise add-noise"""

import os
from typing import Any

import click

from denoise_cli.cli import flags
from denoise_cli.cli.printing import counted, percent
from denoise_cli.cli.sections import Sectioned
from denoise_cli.image.corruption import NOISE_KINDS, Corruption
from denoise_cli.options import choose_corruption


@click.command("add-noise", cls=Sectioned, short_help="Corrupt images with impulse noise.")
@flags.inputs
@click.option("-d", "--density", metavar="D", required=True, help="The share to corrupt: 0.5 or 50%.")
@click.option(
    "--kind",
    type=click.Choice(NOISE_KINDS),
    default=NOISE_KINDS[0],
    show_default=True,
    help="Black and white, or any value.",
)
@click.option(
    "--salt-ratio",
    type=float,
    default=0.5,
    show_default=True,
    metavar="R",
    help="The share of the impulses that are white.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    metavar="N",
    help="Makes the noise repeatable. [default: a new one, printed]",
)
@click.option("--whole-pixels", is_flag=True, help="Hit all channels of a pixel together.")
@flags.value_range
@flags.output("noisy")
@flags.in_place
@flags.mask_out
@flags.running
def add_noise(**given: Any) -> None:
    """Corrupt images with impulse noise.

    \b
      denoise add-noise photo.png --density 50% --seed 1
      denoise add-noise clean/ -o noisy/ --density 0.2 --kind random
      denoise add-noise photo.png --density 20% --whole-pixels -o noisy.jpg

    In a batch, each file's draw comes from the seed and its relative name.
    """
    options = choose_corruption(
        flags.parse_density(given["density"]),
        given["kind"],
        given["salt_ratio"],
        given["range"],
        given["whole_pixels"],
    )

    from denoise_cli.batch.plan import Request
    from denoise_cli.cli.driver import planned
    from denoise_cli.jobs.add_noise import AddNoise
    from denoise_cli.jobs.job import Item, Report

    seed = int.from_bytes(os.urandom(4)) if given["seed"] is None else given["seed"]
    driver, items = planned(given, "noisy", side_files=("mask_out",))
    if options.kind != NOISE_KINDS[0] and options.salt_ratio != Corruption.salt_ratio:
        driver.warn([f"--salt-ratio has no effect with --kind {options.kind}"])
    by_name = driver.many or Request(given["inputs"], "noisy").is_folder(given["output"])

    def describe(item: Item, report: Report) -> None:
        if not driver.many:
            changed = f"{counted(report.facts['noisy'], 'sample')} ({percent(report.facts['density'])})"
            wrote = f"; wrote {item.writes['output'].path}" * report.written
            driver.printer.info(f"{item.source}: changed {changed} with seed {seed}{wrote}")

    driver.run(AddNoise(options, seed, by_name, flags.reading_from(given)), items, describe)
    driver.finish("corrupted", f"seed {seed}")
