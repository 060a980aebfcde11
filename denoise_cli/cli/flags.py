"""Options that several commands share."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from denoise_cli.detection.settings import DEFAULT_WINDOW, POLARITIES, Detection
from denoise_cli.detection.table import DEFAULT_DETECTOR, DETECTORS, OPTIONS, Option
from denoise_cli.errors import require
from denoise_cli.files.formats import DEFAULT_MAX_PIXELS, VIDEOS, WRITTEN, Reading
from denoise_cli.optimize.solvers import SOLVERS
from denoise_cli.options import flag_name, reads_infrared
from denoise_cli.papers import PAPERS
from denoise_cli.restoration.models.table import MODELS
from denoise_cli.restoration.settings import DEFAULT_ALPHA, DEFAULT_POTENTIAL

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Any], Any]

# Files are checked one by one when they are opened, so that a bad one does not stop the rest.
PATH = click.Path(readable=False, allow_dash=True)


def parse_density(text: str) -> float:
    text = text.strip()
    try:
        density = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        density = -1
    wanted = "a share from 0 to 1, such as 0.5, or a percentage, such as 50%"
    require(0 <= density <= 1, f"density must be {wanted}, not {text!r}")
    return density


def completer(
    table: Mapping[str, Any],
) -> Callable[[click.Context, click.Parameter, str], list[CompletionItem]]:
    """Completes the last of a table's names in a list that is joined by commas."""

    def complete(_context: click.Context, _param: click.Parameter, typed: str) -> list[CompletionItem]:
        before, comma, start = typed.rpartition(",")
        return [
            CompletionItem(before + comma + name, help=row.summary)
            for name, row in table.items()
            if name.startswith(start)
        ]

    return complete


complete_solver = completer(SOLVERS)


def own_option(option: Option[Any]) -> Decorator:
    """The flag for an option of some detectors. It is None unless it is given."""
    takers = ", ".join(name for name, row in DETECTORS.items() if option in row.options)
    kind: dict[str, Any] = {"type": type(option.default), "metavar": option.metavar}
    kind = {"is_flag": True} if isinstance(option.default, bool) else kind
    return click.option(flag_name(option.name), help=f"For {takers}: {option.help}", **kind)


def _described(table: Mapping[str, Any]) -> str:
    return "; ".join(f"{name}: {row.summary}" for name, row in table.items()) + "."


def together(*decorators: Decorator) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


inputs = click.argument("inputs", nargs=-1, required=True, type=PATH, metavar="IN...")
value_range = click.option(
    "--range",
    type=(float, float),
    metavar="LO HI",
    help="The lowest and highest value a sample can have. [default: inferred]",
)
mask_out = click.option(
    "--mask-out", type=PATH, metavar="FILE", help="Also write the mask of the noisy samples."
)
in_place = click.option("--in-place", is_flag=True, help="Overwrite each input.")
recursive = click.option("-r", "--recursive", is_flag=True, help="Look in subfolders too, and mirror them.")


def output(tag: str) -> Decorator:
    return together(
        click.option(
            "-o",
            "--output",
            type=PATH,
            help=f"A file, a folder, or - for stdout. [default: NAME.{tag}.png beside the input]",
        ),
        click.option(
            "--format",
            type=click.Choice(WRITTEN + VIDEOS),
            metavar="NAME",
            help=f"For a folder or stdout: {', '.join(WRITTEN + VIDEOS)}. "
            "[default: png; data formats and video stay]",
        ),
        click.option(
            "--skip-existing", is_flag=True, help="Pass over inputs whose output exists: resumes a run."
        ),
    )


detection = together(
    click.option(
        "--noise",
        metavar="KIND",
        shell_complete=completer(DETECTORS),
        help=f"{_described(DETECTORS)} Join several with commas. [default: {DEFAULT_DETECTOR}]",
    ),
    click.option(
        "--temporal/--no-temporal",
        default=None,
        help="Take the frames, or the files, as a sequence in time, and use each one's neighbours. "
        "[default: only for video]",
    ),
    click.option("--only", type=click.Choice(POLARITIES), help="Flag only bright, or only dark, impulses."),
    *map(own_option, OPTIONS.values()),
    click.option(
        "--infrared",
        type=PATH,
        metavar="FILE",
        help="The scan's infrared plane, or a folder of them. Implies --noise infrared.",
    ),
    click.option(
        "--missing",
        metavar="V",
        help="Repair every sample equal to V: a number, nan or nodata. Alone, it detects nothing else.",
    ),
    click.option("--keep", metavar="V", help="Never flag, change or learn from a sample equal to V."),
    value_range,
    click.option("--bayer", is_flag=True, help="Treat a raw mosaic's four planes apart."),
    click.option(
        "--max-window",
        type=int,
        metavar="N",
        help=f"The side of the detector's largest window. [default: {DEFAULT_WINDOW}]",
    ),
)


def model(default: str) -> Decorator:
    alphas = ", ".join(f"{alpha:g} for {name}" for name, alpha in DEFAULT_ALPHA.items())
    return together(
        click.option(
            "--paper",
            type=click.Choice(list(PAPERS)),
            metavar="NAME",
            help=f"Set all as in {', '.join(PAPERS)}. Other options override it.",
        ),
        click.option(
            "--model",
            type=click.Choice(list(MODELS)),
            help=f"{_described(MODELS)} [default: {default}]",
        ),
        click.option(
            "--potential",
            type=click.Choice(list(DEFAULT_ALPHA)),
            help=f"Implies --model classic. [default: {DEFAULT_POTENTIAL}]",
        ),
        click.option(
            "--alpha", type=float, metavar="A", help=f"Implies --model classic. [default: {alphas}]"
        ),
        click.option(
            "--tol",
            type=float,
            metavar="T",
            help="End a round when the gradient has shrunk to this share. [default: by model]",
        ),
        click.option(
            "--max-iter",
            type=int,
            metavar="N",
            help="Stop after N iterations in all. [default: 5000 a round]",
        ),
    )


reporting = together(
    click.option(
        "--dataset",
        metavar="NAME",
        help="The FITS extension or HDF5 dataset. [default: the image, or every SCI]",
    ),
    click.option(
        "--alpha-channel/--no-alpha-channel",
        default=None,
        help="For .npy and HDF5: whether the last of 2 or 4 channels is alpha. [default: it is]",
    ),
    click.option(
        "--max-pixels",
        type=click.IntRange(1),
        default=DEFAULT_MAX_PIXELS,
        metavar="N",
        help=f"Refuse a larger frame. [default: {DEFAULT_MAX_PIXELS:,}]",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print results as JSON, one object a line."),
    click.option("-q", "--quiet", is_flag=True, help="Print only results and errors."),
)

running = together(
    recursive,
    click.option(
        "-j", "--jobs", type=click.IntRange(1), metavar="N", help="Cores to use. [default: all available]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT."),
    reporting,
)


def reading_from(given: dict[str, Any], detection: Detection | None = None) -> Reading:
    infrared = detection is not None and reads_infrared(detection)
    return Reading(
        given["max_pixels"], given["dataset"], alpha_channel=given["alpha_channel"], infrared=infrared
    )
