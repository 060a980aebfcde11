"""All that reaches the terminal. Results go to stdout, everything else to stderr."""

import json
import math
import os
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

import click

from denoise_cli.cli.terminal import is_terminal, may_draw
from denoise_cli.files.atomic import write_all
from denoise_cli.jobs.job import Report

FAILED, USAGE, BELOW_MINIMUM, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141
BAR_DELAY = 0.3
BAR_FORMAT = "{percentage:3.0f}% |{bar}| {desc}[{elapsed} gone, {remaining} left]"


def printable(text: object) -> str:
    """On one line, with no control character that a file name could use to drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 1e-5 or not share else "under 0.001%"


def found(report: Report) -> str:
    return f"found {' and '.join(report.found)}; " if report.found else ""


class Printer:
    """Messages, and a progress bar that appears on a terminal once the work has taken a moment."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self._bar: Any = None
        self._began = time.monotonic()

    def result(self, line: str) -> None:
        self._write(line, to_stderr=False)

    def json(self, record: Mapping[str, object]) -> None:
        """Strict JSON, which has no NaN or infinity."""
        strict = {
            key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in record.items()
        }
        self._write(json.dumps(strict, allow_nan=False), to_stderr=False)

    def info(self, line: str, *, dim: bool = False) -> None:
        if not self.quiet:
            self._write(_styled(printable(line), dim=True) if dim else printable(line), to_stderr=True)

    def warning(self, line: str) -> None:
        if not self.quiet:
            self._write(f"{_styled('warning:', fg='yellow')} {printable(line)}", to_stderr=True)

    def error(self, line: str) -> None:
        self._write(f"{_styled('error:', fg='red', bold=True)} {printable(line)}", to_stderr=True)

    def _write(self, line: str, *, to_stderr: bool) -> None:
        if self._bar:
            self._bar.clear()
        stream = sys.stderr if to_stderr else sys.stdout
        stream.flush()
        write_all(stream.buffer, (line + os.linesep).encode(stream.encoding, "backslashreplace"))
        if self._bar:
            self._bar.refresh()

    def progress(self, share: float, label: str = "") -> None:
        if self._bar is None:
            if (
                self.quiet
                or share >= 1
                or time.monotonic() - self._began < BAR_DELAY
                or not may_draw(sys.stderr)
            ):
                return
            from tqdm import tqdm

            # Its monitor thread would make forking a worker unsafe.
            tqdm.monitor_interval = 0
            self._bar = tqdm(
                total=1, initial=share, leave=False, bar_format=BAR_FORMAT, miniters=0, smoothing=0.05
            )
        self._bar.set_description_str(label and f"{label} ", refresh=False)
        self._bar.update(share - self._bar.n)

    def end_progress(self) -> None:
        if self._bar:
            self._bar.close()
            self._bar = None


def _styled(text: str, **style: Any) -> str:
    return click.style(text, **style) if may_draw(sys.stderr) else text


def print_table(columns: Mapping[str, str], rows: Sequence[Sequence[str]]) -> None:
    """`columns` maps each heading to "left" or "right". Cells are text, never markup, and are never cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, padding=(0, 1, 0, 0)
    )
    for heading, side in columns.items():
        table.add_column(heading, justify="right" if side == "right" else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    width = None if is_terminal(sys.stdout) else 1000
    console = Console(width=width, color_system="auto" if may_draw(sys.stdout) else None)
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        Printer().result(line.rstrip())
