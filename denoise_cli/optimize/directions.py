"""Direction rules. Each returns beta, meaning -g + beta * d, or the whole direction.

A division by zero, like an overflow or a direction that does not descend, makes the loop restart
from -g. The comment in each rule says when that can happen.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from denoise_cli.optimize.state import State
    from denoise_cli.runtime.arrays import Array


def _projected(s: State, beta: float) -> Array:
    """Cheng's (2007) projection, which makes g.d = -g.g whatever beta is."""
    return s.mix(g=-1 - beta * s.gd / s.gg, d=beta)


def fletcher_reeves(s: State) -> float:
    # g0.g0 is never zero: the loop would have stopped.
    return s.gg / s.g0g0


def polak_ribiere(s: State) -> float:
    return s.gy / s.g0g0


def hestenes_stiefel(s: State) -> float:
    # d.y vanishes where the objective is straight along d; the curvature condition rules that out.
    return s.gy / s.dy


def dai_yuan(s: State) -> float:
    return s.gg / s.dy


def conjugate_descent(s: State) -> float:
    # g0.d is negative, since only descent directions are followed.
    return -s.gg / s.g0d


def liu_storey(s: State) -> float:
    return -s.gy / s.g0d


def hager_zhang(s: State) -> float:
    return s.gy / s.dy - 2 * s.yy * s.gd / s.dy**2


def hager_zhang_bounded(s: State, *, eta: float) -> float:
    return max(hager_zhang(s), -1 / (math.sqrt(s.dd) * min(eta, math.sqrt(s.g0g0))))


def kimiaei_rostami(s: State, *, c2: float) -> Array:
    # s.y vanishes with d.y. The floor keeps the direction descending under the search's own c2.
    floor = 8 * c2 / (7 * (1 + c2)) + 0.01
    blend = min(max(1 / max(s.sy / s.ss, s.yy / s.sy), floor), 1.0)
    return s.mix(g=-blend, d=blend * hager_zhang(s) + (1 - blend) * dai_yuan(s))


def barzilai_borwein_long(s: State) -> Array:
    return s.mix(g=-s.ss / s.sy)


def barzilai_borwein_short(s: State) -> Array:
    # y.y vanishes only if the gradient did not change.
    return s.mix(g=-s.sy / s.yy)


def limited_memory_bfgs(s: State, *, memory: float) -> Array:
    # Nocedal's two loops. s.y vanishes with d.y, and the restart then drops the stored pairs.
    pairs = cast("list[tuple[Array, Array, float]]", s.memory)
    pairs.append((s.s, s.y, 1 / s.sy))
    del pairs[: -int(memory)]
    direction, weights = -s.g, []
    for step, change, inverse in reversed(pairs):
        weights.append(inverse * s.dot(step, direction))
        direction -= weights[-1] * change
    direction *= s.sy / s.yy
    for (step, change, inverse), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - inverse * s.dot(change, direction)) * step
    return direction


def _modified_polak_ribiere(s: State, r: float) -> float:
    return polak_ribiere(s) - r * s.yy * s.gd / s.g0g0**2


def gao_wu(s: State, *, r: float = 0) -> Array:
    return _projected(s, _modified_polak_ribiere(s, r))


def liu_cao_zhao_zhang(s: State, *, r: float = 0) -> Array:
    return s.mix(g=-1, d=_modified_polak_ribiere(s, r), y=-s.gd / s.g0g0)


def _sun_tian_guard(s: State, denominator: float, nu: float) -> float:
    # The two terms of the denominator can cancel only when g.y and g.d share a sign.
    if s.gy * s.gd > 0 and abs(denominator) < nu * math.sqrt(s.dd):
        raise ZeroDivisionError
    return denominator


def sun_tian_first(s: State, *, nu: float) -> Array:
    return _projected(s, s.gg * s.gy / _sun_tian_guard(s, s.gg * s.dy - s.gd * s.gy, nu))


def sun_tian_second(s: State, *, nu: float) -> Array:
    beta = s.gy**2 / _sun_tian_guard(s, s.gy * s.dy - s.yy * s.gd, nu)
    return s.mix(g=-1, d=beta, y=-(beta * s.dy - s.gy) / s.yy)


def wu_ji(s: State, *, t: float) -> float:
    # q is at least d.d, so it never vanishes.
    q = s.dy + (1 + max(0.0, -s.dy / s.dd)) * s.dd
    return s.gy / q - t * s.yy * s.gd / q**2


def yu_guan_chen(s: State, *, C: float) -> float:
    return dai_yuan(s) - C * s.gg * s.gd / s.dy**2


def yu_guan_chen_spectral(s: State, *, C: float) -> float:
    return yu_guan_chen(s, C=C) / (s.sy / s.ss)


def xue_ren_zheng(s: State, *, C: float) -> Array:
    return _projected(s, max(yu_guan_chen_spectral(s, C=C), 0.0))
