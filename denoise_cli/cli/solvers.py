"""denoise solvers"""

import click

from denoise_cli.cli.printing import Printer, print_table
from denoise_cli.optimize.solvers import DEFAULT_SOLVER, SOLVERS

UNREMARKABLE = {"c1": 1e-4, "stretch": 1, "rho": 0.5}.items()


@click.command(short_help="List the solvers and their constants.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each solver.")
def solvers(as_json: bool) -> None:
    """List the solvers, their constants, and the paper that each is taken from.

    \b
      denoise solvers
      denoise restore noisy.png --solver mcg:t=2:sigma=0.1
    """
    rows = []
    for name, solver in SOLVERS.items():
        about = {"rule": solver.summary, "line_search": solver.search.name, "constants": solver.constants}
        if as_json:
            Printer().json({"name": name, **about, "paper": solver.source, "default": name == DEFAULT_SOLVER})
        shown = (pair for pair in solver.constants.items() if pair not in UNREMARKABLE)
        constants = " ".join(f"{key}={value:.3g}" for key, value in shown)
        rule = solver.summary + " (default)" * (name == DEFAULT_SOLVER)
        rows.append((name, rule, solver.search.name, constants, solver.source))
    if not as_json:
        print_table(dict.fromkeys(("name", "rule", "line search", "constants", "paper"), "left"), rows)
        Printer().info(
            f"Unless shown: {', '.join(f'{key}={value:g}' for key, value in UNREMARKABLE)}", dim=True
        )
