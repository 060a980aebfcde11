"""Direction rules, line searches and the loop."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import face
from scipy import optimize

from denoise_cli import DenoiseError, add_noise
from denoise_cli.optimize import stopping
from denoise_cli.optimize.line_search import Armijo
from denoise_cli.optimize.loop import minimize
from denoise_cli.optimize.objective import Point
from denoise_cli.optimize.selection import select_solver
from denoise_cli.optimize.solvers import SOLVERS
from denoise_cli.optimize.state import State
from denoise_cli.restoration.models.classic import ClassicObjective

seeds = st.integers(0, 10**6)


def state_of(g, g0, d, step=0.7):
    return State(g, g0, d, step, g0g0=g0 @ g0, g0d=g0 @ d, dd=d @ d, memory=[])


def random_state(seed):
    return state_of(*np.random.default_rng(seed).normal(size=(3, 12)))


def direction(choice, state):
    solver = select_solver(choice)
    answer = solver.rule(state, **solver.rule_constants)
    return answer if np.ndim(answer) else -state.g + answer * state.d


def problem(potential="sqrt", alpha=100):
    noisy = add_noise(face(24), 0.5, seed=0)
    mask = noisy != face(24)
    return ClassicObjective(np.where(mask, 128.0, noisy)[None], mask[None], potential, alpha)


@pytest.mark.parametrize("name", ["mprp", "mprp:r=1", "mprp:r=-1", "ctprp", "ztprp", "hs1", "hs2", "nsddy"])
@given(seeds)
def test_sufficient_descent_is_exact(name, seed):
    s = random_state(seed)
    assert s.g @ direction(name, s) == pytest.approx(-s.gg)


@pytest.mark.parametrize("name", ["hs", "hs1", "hs2"])
@given(seeds)
def test_conjugacy_is_exact(name, seed):
    s = random_state(seed)
    assert s.y @ direction(name, s) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "share"),
    [("mcg", 3 / 4), ("mcg:t=2", 7 / 8), ("hz", 7 / 8), ("cg-descent", 7 / 8), ("tprp:r=1", 1)],
)
@given(seeds)
def test_descent_bounds(name, share, seed):
    s = random_state(seed)
    assert s.g @ direction(name, s) <= -share * s.gg + 1e-9


@given(seeds)
def test_rules_match_their_formulas(seed):
    s = random_state(seed)
    g, g0, d, y, step = s.g, s.g0, s.d, s.g - s.g0, s.step * s.d
    hz, dy = (y - 2 * d * (y @ y) / (d @ y)) @ g / (d @ y), g @ g / (d @ y)
    blend = np.clip(1 / max(step @ y / (step @ step), y @ y / (step @ y)), 8 / 21 + 0.01, 1)
    gamma = y + (1 + max(0, -(d @ y) / (d @ d))) * d
    ddy = dy - 0.5 * (g @ g) * (g @ d) / (d @ y) ** 2
    sddy = ddy * (step @ step) / (step @ y)
    mprp = (y - (y @ y) * d / (g0 @ g0)) @ g / (g0 @ g0)
    across = d - g * (g @ d) / (g @ g)
    expected = {
        "fr": -g + d * (g @ g) / (g0 @ g0),
        "pr": -g + d * (g @ y) / (g0 @ g0),
        "cd": -g - d * (g @ g) / (d @ g0),
        "ls": -g - d * (g @ y) / (d @ g0),
        "dy": -g + d * dy,
        "hz": -g + d * hz,
        "hcgn": -blend * g + (blend * hz + (1 - blend) * dy) * d,
        "mcg:t=2": -g + d * (g @ y / (d @ gamma) - 2 * (y @ y) * (g @ d) / (d @ gamma) ** 2),
        "mprp:r=1": -g + mprp * across,
        "tprp:r=1": -g + mprp * d - y * (g @ d) / (g0 @ g0),
        "ddy": -g + ddy * d,
        "sddy": -g + sddy * d,
        "nsddy": -g + max(sddy, 0) * across,
        "bb1": -g * (step @ step) / (step @ y),
        "bb2": -g * (step @ y) / (y @ y),
    }
    for name, vector in expected.items():
        np.testing.assert_allclose(direction(name, s), vector, rtol=1e-7, atol=1e-9, err_msg=name)


def test_lbfgs_is_the_bfgs_update_of_a_scaled_identity():
    s = random_state(3)
    turn = np.eye(12) - np.outer(s.s, s.y) / s.sy
    inverse_hessian = turn @ turn.T * s.sy / s.yy + np.outer(s.s, s.s) / s.sy
    np.testing.assert_allclose(direction("lbfgs", s), -inverse_hessian @ s.g)


@pytest.mark.parametrize("name", SOLVERS)
def test_every_solver_reaches_scipys_minimum(name):
    objective = problem()
    best = optimize.minimize(
        lambda x: objective.evaluate(x)[1:], objective.start().x, jac=True, method="L-BFGS-B", tol=1e-14
    )
    point, reason, _ = minimize(objective, SOLVERS[name], tol=1e-5, max_iter=20_000)
    assert reason == "converged"
    assert point.value == pytest.approx(best.fun, rel=1e-7)


@pytest.mark.parametrize("name", SOLVERS)
def test_accepted_steps_meet_their_search_conditions(name):
    solver, iterates = select_solver("nsddy:stretch=1" if name == "nsddy" else name), []
    search = solver.search
    minimize(problem("huber", 10), solver, tol=1e-3, max_iter=60, observe=iterates.append)
    assert len(iterates) > 10
    for (old, *_), (new, *_) in zip(iterates, iterates[1:], strict=False):  # noqa: RUF007
        step = new.x - old.x
        assert old.gradient @ step < 0
        if isinstance(search, Armijo):
            assert new.value <= old.value - search.sigma * step @ step + 1e-9
        else:
            assert new.value <= old.value + search.c1 * old.gradient @ step
            assert abs(new.gradient @ step) <= -search.c2 * old.gradient @ step + 1e-9


def test_nsddy_stretches_its_step_but_never_climbs():
    runs = {"nsddy": [], "nsddy:stretch=1": [], "nsddy:stretch=9": []}
    for name, iterates in runs.items():
        minimize(problem(alpha=1e4), select_solver(name), tol=1e-3, max_iter=99, observe=iterates.append)
        assert (np.diff([now.point.value for now in iterates]) < 0).all()
    assert runs["nsddy"][1].step == pytest.approx(1.8 * runs["nsddy:stretch=1"][1].step)
    np.testing.assert_allclose(
        runs["nsddy"][1].point.gradient, problem(alpha=1e4).evaluate(runs["nsddy"][1].point.x)[2]
    )


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        (lambda s: s.gg / 0, "vanishing denominator"),
        (lambda s: np.nan, "direction not finite"),
        (lambda s: s.g, "not a descent direction"),
        (lambda s: 0 * s.g, "not a descent direction"),
    ],
)
def test_a_broken_rule_restarts_with_a_reason(rule, reason):
    point, ending, effort = minimize(problem(), select_solver(rule), tol=0.05, max_iter=999)
    assert ending == "converged"
    assert np.isfinite(point.x).all()
    assert effort.restarts == {reason: effort.iterations - 1}


@pytest.mark.parametrize("name", ["hs1", "hs2"])
def test_sun_and_tians_guard_restarts(name):
    assert minimize(problem(), select_solver(f"{name}:nu=1e30"), tol=1e-3, max_iter=300).effort.restarts


@pytest.mark.parametrize("rule", [lambda s: s.nothing, lambda s: s.g[:2], lambda s: "text"])
def test_a_faulty_rule_is_named(rule):
    with pytest.raises(DenoiseError, match="<lambda>"):
        minimize(problem(), select_solver(rule), tol=1e-3, max_iter=9)


@pytest.mark.parametrize("name", ["hz", "mcg"])
def test_a_failed_search_stops_with_a_reason(name):
    objective = problem()
    true = objective.evaluate
    objective.evaluate = lambda x: Point(x, true(x).value, -true(x).gradient)
    point, reason, _ = minimize(objective, SOLVERS[name], tol=1e-3, max_iter=9)
    assert (reason, point.value) == ("line search failed", objective.start().value)


def test_the_cap_is_not_convergence_and_evaluations_are_counted():
    objective, calls = problem(), []
    true = objective.evaluate
    objective.evaluate = lambda x: calls.append(x) or true(x)
    _, reason, effort = minimize(
        objective, replace(SOLVERS["hs1"], search=Armijo(sigma=9)), tol=1e-9, max_iter=7
    )
    assert reason == "iteration cap reached"
    assert (effort.iterations, effort.function_evaluations, effort.gradient_evaluations) == (7, len(calls), 8)
    assert len(calls) > 8


def test_the_papers_stopping_rules():
    rules = [
        stopping.value_settled,
        stopping.value_or_point_settled,
        stopping.value_and_point_settled,
        stopping.value_and_gradient_settled,
        stopping.small_gradient,
    ]
    level_but_moving = stopping.Progress(100, 1e-6, 5, 10, lambda: 0.1, True)
    still_but_falling = stopping.Progress(100, 0.1, 1e-6, 10, lambda: 1e-6, True)
    assert [rule(level_but_moving, 1e-4) for rule in rules] == [True, True, False, False, False]
    assert [rule(still_but_falling, 1e-4) for rule in rules] == [False, True, False, False, True]


@pytest.mark.parametrize(
    "choice",
    [
        "nope",
        "mcg:t=0.2",
        "mcg:q=1",
        "mcg:t",
        "hz:c1=0.9",
        "tprp:r=-1",
        "hs1:rho=1",
        "hz:search=x",
        "no.py:f",
    ],
)
def test_bad_choices_are_refused(choice):
    with pytest.raises(DenoiseError):
        select_solver(choice)
