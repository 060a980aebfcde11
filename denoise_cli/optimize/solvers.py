"""The solver table: a direction rule, a line search, constants and a citation a row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

from denoise_cli.optimize import directions as rule
from denoise_cli.optimize.line_search import Armijo, StrongWolfe

if TYPE_CHECKING:
    from denoise_cli.runtime.arrays import Array

Rule: TypeAlias = Callable[..., "float | Array"]


@dataclass(frozen=True)
class Solver:
    name: str
    rule: Rule
    search: StrongWolfe | Armijo
    source: str
    summary: str
    rule_constants: Mapping[str, float] = field(default_factory=dict)

    @property
    def constants(self) -> dict[str, float]:
        return {**self.rule_constants, **self.search.constants}


WOLFE = StrongWolfe()
UNIT_WOLFE = StrongWolfe(first="one")
XUE_WOLFE = StrongWolfe(c2=0.1, first="slope")
STRETCHED_WOLFE = StrongWolfe(c2=0.1, first="slope", stretch=1.8)
GAO_ARMIJO = Armijo(first="gao")
WU_ARMIJO = Armijo(first="wu")
# Sun and Tian ask only that 0 < rho < sigma < 1, and give no nu.
SUN_ARMIJO = Armijo(sigma=0.6)
SUN_GUARD = {"nu": 1e-8}

KIMIAEI, GAO, SUN = "Kimiaei and Rostami 2016", "Gao and Wu 2023", "Sun and Tian 2022"
WU, XUE = "Wu and Ji 2019", "Xue et al. 2018"

SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("hcgn", rule.kimiaei_rostami, WOLFE, KIMIAEI, "hybrid of hz and dy", {"c2": WOLFE.c2}),
        Solver("mprp", rule.gao_wu, GAO_ARMIJO, GAO, "projected modified PRP", {"r": 0}),
        Solver("hs1", rule.sun_tian_first, SUN_ARMIJO, SUN, "TTMHSCG1", SUN_GUARD),
        Solver("hs2", rule.sun_tian_second, SUN_ARMIJO, SUN, "TTMHSCG2", SUN_GUARD),
        Solver("mcg", rule.wu_ji, WU_ARMIJO, WU, "modified Hager-Zhang", {"t": 1}),
        Solver("nsddy", rule.xue_ren_zheng, STRETCHED_WOLFE, XUE, "projected sddy", {"C": 0.5}),
        Solver("fr", rule.fletcher_reeves, WOLFE, KIMIAEI, "Fletcher-Reeves"),
        Solver("pr", rule.polak_ribiere, WOLFE, KIMIAEI, "Polak-Ribiere"),
        Solver("hs", rule.hestenes_stiefel, WOLFE, KIMIAEI, "Hestenes-Stiefel"),
        Solver("dy", rule.dai_yuan, WOLFE, KIMIAEI, "Dai-Yuan"),
        Solver("cd", rule.conjugate_descent, WOLFE, XUE, "conjugate descent"),
        Solver("ls", rule.liu_storey, WOLFE, XUE, "Liu-Storey"),
        Solver("hz", rule.hager_zhang, WOLFE, KIMIAEI, "Hager-Zhang"),
        Solver("cg-descent", rule.hager_zhang_bounded, WOLFE, WU, "hz bounded below", {"eta": 0.01}),
        Solver("bb1", rule.barzilai_borwein_long, UNIT_WOLFE, KIMIAEI, "long Barzilai-Borwein"),
        Solver("bb2", rule.barzilai_borwein_short, UNIT_WOLFE, KIMIAEI, "short Barzilai-Borwein"),
        Solver("lbfgs", rule.limited_memory_bfgs, UNIT_WOLFE, KIMIAEI, "L-BFGS", {"memory": 5}),
        Solver("tprp", rule.liu_cao_zhao_zhang, GAO_ARMIJO, GAO, "three-term modified PRP", {"r": 0}),
        Solver("ctprp", rule.gao_wu, SUN_ARMIJO, SUN, "Cheng's two-term PRP"),
        Solver("ztprp", rule.liu_cao_zhao_zhang, SUN_ARMIJO, SUN, "Zhang's three-term PRP"),
        Solver("ddy", rule.yu_guan_chen, XUE_WOLFE, XUE, "descent Dai-Yuan", {"C": 0.5}),
        Solver("sddy", rule.yu_guan_chen_spectral, XUE_WOLFE, XUE, "spectral ddy", {"C": 0.5}),
    )
}

DEFAULT_SOLVER = "hs"

PAPERS_NAMES = {
    **{
        "ttmhscg1": "hs1",
        "ttmhscg2": "hs2",
        "prp": "pr",
        "prpcg": "pr",
        "cg_descent": "cg-descent",
        "l-bfgs": "lbfgs",
    },
    **{f"cg{name}": name for name in ("fr", "pr", "hs", "dy", "hz")},
}
"""What the papers call a solver, where that is not our name in capitals."""

# The ranges in which each rule's descent proof holds. The searches check their own constants.
RULE_LIMITS: dict[tuple[str, str], tuple[str, Callable[[float], bool]]] = {
    ("mcg", "t"): ("above 0.25", lambda t: t > 0.25),
    ("tprp", "r"): ("at least 0", lambda r: r >= 0),
    ("cg-descent", "eta"): ("above 0", lambda eta: eta > 0),
    ("lbfgs", "memory"): ("a whole number from 1", lambda memory: memory >= 1 and memory % 1 == 0),
    **{(name, "nu"): ("at least 0", lambda nu: nu >= 0) for name in ("hs1", "hs2")},
    **{(name, "C"): ("at least 0.25", lambda c: c >= 0.25) for name in ("ddy", "sddy", "nsddy")},
}
