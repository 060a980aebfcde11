"""The iteration log as text."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Sequence

    from denoise_cli.cli.printing import Printer
    from denoise_cli.restoration.history import Iteration

SCREENFUL = 18


def thinned(history: Sequence[Iteration]) -> list[Iteration]:
    """About a screen of lines, always with the first and last of each round."""
    if len(history) <= SCREENFUL:
        return list(history)
    rounds = [line.round for line in history]
    ends = {
        place
        for name in set(rounds)
        for place in (rounds.index(name), rounds.index(name) + rounds.count(name) - 1)
    }
    room = max(SCREENFUL - len(ends), 4)
    every = next(
        step * 10**power
        for power in range(9)
        for step in (1, 2, 5)
        if step * 10**power * room >= len(history)
    )
    return [line for place, line in enumerate(history) if place in ends or line.iteration % every == 0]


def print_log(printer: Printer, history: Sequence[Iteration], every_line: bool) -> None:
    if not history:
        return
    heading = f"{'iteration':>9}  {'round':<9} {'objective':>14} {'gradient norm':>14} {'step':>9}"
    printer.info(heading + f"{'PSNR':>8}" * (history[0].psnr is not None), dim=True)
    for line in history if every_line else thinned(history):
        step = f"{line.step:.3g}" if line.step else "-"
        psnr = "" if line.psnr is None else f"{line.psnr:8.2f}"
        restart = f"  restart: {line.restart}" if line.restart else ""
        numbers = f"{line.objective:14.7g} {line.gradient_norm:14.3e} {step:>9}"
        printer.info(f"{line.iteration:9}  {line.round:<9} {numbers}{psnr}{restart}")
