"""Each paper's experiment. docs/papers.md says what is ours where a paper is silent."""

from typing import NamedTuple

from denoise_cli.optimize import stopping


class Paper(NamedTuple):
    solver: str
    """The one that it proposes."""
    solvers: tuple[str, ...]
    """Those that it compares."""
    densities: tuple[float, ...]
    repeats: int
    potential: str
    alpha: float
    weight: float
    stop: stopping.StopRule
    tol: float


PAPERS = {
    "kimiaei2016": Paper(
        "hcgn",
        ("fr", "pr", "hs", "dy", "hz", "hcgn"),
        (0.3, 0.5, 0.7, 0.9),
        5,
        "sqrt",
        0.05,
        2,
        stopping.value_and_gradient_settled,
        1e-4,
    ),
    "gao2023": Paper(
        "mprp",
        ("mprp:r=-1", "mprp", "mprp:r=1", "tprp"),
        (0.3, 0.5, 0.7, 0.9),
        5,
        "huber",
        10,
        1,
        stopping.value_or_point_settled,
        1e-4,
    ),
    "sun2022": Paper(
        "hs1", ("hs1", "hs2", "ctprp", "ztprp"), (0.15,), 1, "huber", 10, 1, stopping.value_settled, 1e-4
    ),
    "wu2019": Paper(
        "mcg", ("mcg:t=1", "mcg:t=2"), (0.5, 0.7, 0.9), 5, "huber", 10, 1, stopping.value_settled, 1e-4
    ),
    "xue2018": Paper(
        "nsddy",
        ("pr:c2=0.1", "sddy", "nsddy"),
        (0.1, 0.3, 0.5, 0.7, 0.9),
        1,
        "sqrt",
        100,
        2,
        stopping.value_and_point_settled,
        1e-6,
    ),
}
