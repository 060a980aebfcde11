"""A job's files, its report, and the guard that turns any failure into one line."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from denoise_cli.errors import DenoiseError, FileError, Notice
from denoise_cli.files.names import Run

if TYPE_CHECKING:
    from denoise_cli.restoration.history import Iteration


class Target(NamedTuple):
    path: Path
    format: str


@dataclass(frozen=True)
class Item:
    """One input and the files that go with it, keyed by the option that named them."""

    source: Path
    name: Path
    """Relative to the folder it was found in."""
    writes: dict[str, Target] = field(default_factory=dict)
    reads: dict[str, Path] = field(default_factory=dict)
    fault: str | None = None
    """Why it cannot be run, if that is known beforehand."""
    companions: tuple[Path, ...] = ()
    """Further inputs, for a job that makes one output of many files."""
    picture: tuple[int, ...] | None = None
    """The one image of a document that it stands for."""
    run: Run = field(default_factory=Run)
    before_replacing: Callable[[Report], None] | None = None
    """Given the report just before the input is replaced in place."""

    def absolute(self) -> Item:
        writes = {key: Target(path.absolute(), name) for key, (path, name) in self.writes.items()}
        reads = {key: path.absolute() for key, path in self.reads.items()}
        return replace(
            self,
            source=self.source.absolute(),
            writes=writes,
            reads=reads,
            companions=tuple(path.absolute() for path in self.companions),
        )


@dataclass
class Report:
    facts: dict[str, Any] = field(default_factory=dict)
    """The keys of the JSON line."""
    found: list[str] = field(default_factory=list)
    """The kinds of noise, in words."""
    account: list[str] = field(default_factory=list)
    """What was seen, and how sure that is."""
    warnings: list[Notice] = field(default_factory=list)
    histories: list[tuple[Iteration, ...]] = field(default_factory=list)
    """One for each frame."""
    rows: list[Any] = field(default_factory=list)
    """For a job with several results: each gets a JSON line of these `columns`, in place of the file's."""
    columns: Sequence[str] = ()
    error: str | None = None
    written: bool = True
    """False if the main output was left as it was."""

    def warn(self, *warnings: Notice) -> None:
        self.warnings += [warning for warning in dict.fromkeys(warnings) if warning not in self.warnings]


Progress = Callable[[float], None]
"""Called with the share of one file's work that is done."""

Job = Callable[[Item, int, Progress], Report]
"""Takes the item, the number of threads it may use, and a progress callback."""


def run_guarded(job: Job, item: Item, threads: int, progress: Progress = lambda _: None) -> Report:
    if item.fault:
        return Report(error=f"{item.source}: {item.fault}")
    try:
        return job(item, threads, progress)
    except BrokenPipeError:
        raise
    except FileError as error:
        about_input = str(error.path) == str(item.source)
        return Report(error=str(error) if about_input else f"{error} (for {item.source})")
    except DenoiseError as error:
        cause = str(error)
    except MemoryError:
        cause = "not enough memory; try --jobs 1"
    except Exception as error:  # One file's surprise must not end a batch.
        cause = f"unexpected {type(error).__name__}: {error}"
    return Report(error=f"{item.source}: {cause}")
