"""The `denoise` command, and the one place where errors become a line and an exit status."""

import atexit
import gc
import io
import os
import signal
import sys
from typing import NoReturn

import click

from denoise_cli import __version__
from denoise_cli.cli.add_noise import add_noise
from denoise_cli.cli.compare import compare
from denoise_cli.cli.detect import detect
from denoise_cli.cli.printing import FAILED, INTERRUPTED, PIPE_CLOSED, USAGE, Printer
from denoise_cli.cli.psnr import psnr
from denoise_cli.cli.restore import restore
from denoise_cli.cli.solvers import solvers
from denoise_cli.errors import DenoiseError, OptionError
from denoise_cli.files.atomic import is_closed_pipe
from denoise_cli.kernels import compiled

OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""New objects. At Python's own 700, the collector would run over a hundred times during start-up."""


def _print_version(context: click.Context, _param: click.Parameter, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        click.echo(f"denoise {__version__} ({'compiled C' if compiled() else 'NumPy'} kernels)")
        context.exit()


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        # Left to Click, both would end with status 1, which here means that an input failed.
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            Printer().error("interrupted")
            sys.exit(INTERRUPTED)
        except BrokenPipeError:
            _silence_output()
            sys.exit(PIPE_CLOSED)


@click.group(
    cls=_Group,
    commands=[restore, detect, add_noise, psnr, compare, solvers],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version and the kernels in use.",
)
def denoise() -> None:
    """Remove impulse noise from images, and leave every other pixel as it was.

    \b
      denoise restore noisy.png                  writes noisy.restored.png
      denoise restore scans/ -o cleaned/         a whole folder
      denoise add-noise photo.png --density 50%  make a test case
      denoise psnr photo.png restored.png        score a result

    Exit status: 0 done, 1 an input failed, 2 wrong usage, 3 psnr's --min not met, 130 interrupted.
    """


def _silence_output() -> None:
    """Or Python would complain, on leaving, that it cannot flush."""
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _occupy_closed_streams() -> None:
    """Or a file would get the descriptor. Input and results still fail, and messages go nowhere."""
    for name, mode, access in (
        ("stdin", "r", os.O_WRONLY),
        ("stdout", "w", os.O_RDONLY),
        ("stderr", "w", os.O_WRONLY),
    ):
        if getattr(sys, name) is None:
            setattr(
                sys, name, io.TextIOWrapper(io.FileIO(os.open(os.devnull, access), mode), write_through=True)
            )


def _fail(message: str, status: int) -> NoReturn:
    Printer().error(message)
    sys.exit(status)


def _words() -> list[str]:
    """Windows shells expand nothing. Click would expand patterns and $NAME, but a folder's layout comes
    from the pattern itself, and $ is legal in a name. That leaves ~ to expand here."""
    homes = ("~/", "~\\") if sys.platform == "win32" else ()
    return [os.path.expanduser(w) if f"{w}/".startswith(homes) else w for w in sys.argv[1:]]  # noqa: PTH111


def main() -> None:
    # Nothing here uses BLAS at scale, and its threads slow start-up and make forking unsafe.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    # The system frees everything at the exit, so a last search for garbage would only take time.
    atexit.register(gc.freeze)
    _occupy_closed_streams()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        sys.exit(denoise.main(_words(), "denoise", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(USAGE)
    except click.UsageError as error:
        where = f"; see '{error.ctx.command_path} --help'" if error.ctx else ""
        _fail(" ".join(error.format_message().split()).rstrip(".") + where, USAGE)
    except click.Abort:
        sys.exit(INTERRUPTED)
    except OptionError as error:
        _fail(str(error), USAGE)
    except DenoiseError as error:
        _fail(str(error), FAILED)
    except OSError as error:
        if is_closed_pipe(error, sys.stdout):
            _silence_output()
            sys.exit(PIPE_CLOSED)
        Printer().error(f"{error.filename or 'standard output'}: {(error.strerror or str(error)).lower()}")
        _silence_output()
        sys.exit(FAILED)
