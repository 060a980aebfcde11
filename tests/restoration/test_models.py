"""The objectives: their values, gradients and minima."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest
from pictures import cat, face
from scipy import optimize

from denoise_cli import add_noise, psnr, restore
from denoise_cli.optimize.loop import minimize
from denoise_cli.optimize.solvers import SOLVERS
from denoise_cli.options import choose_restoration
from denoise_cli.restoration import inpaint, models
from denoise_cli.restoration.minimise import minimise
from denoise_cli.restoration.models import colour, patches, texture
from denoise_cli.restoration.models.classic import ClassicObjective
from denoise_cli.restoration.models.problem import Problem
from denoise_cli.restoration.models.table import MODELS
from denoise_cli.runtime.lazy import load

POTENTIALS = {
    ("sqrt", 100): lambda t: np.sqrt(t * t + 100),
    ("huber", 10): lambda t: np.where(abs(t) <= 10, t * t / 20, abs(t) - 5),
    ("power", 1.4): lambda t: abs(t) ** 1.4,
}


@pytest.mark.parametrize(("potential", "alpha"), POTENTIALS)
@pytest.mark.parametrize("shape", [(1, 7, 9), (3, 5, 4), (1, 1, 9), (2, 6, 1)])
def test_classic_is_the_papers_functional(potential, alpha, shape):
    random = np.random.default_rng(0)
    image, mask = random.uniform(90, 130, shape), random.random(shape) < 0.5
    objective = ClassicObjective(image, mask, potential, alpha, weight=2)
    x, value, gradient, _ = objective.start()
    phi = POTENTIALS[potential, alpha]
    down = phi(np.diff(image, axis=1))[mask[:, 1:] | mask[:, :-1]]
    across = phi(np.diff(image, axis=2))[mask[:, :, 1:] | mask[:, :, :-1]]
    assert value == pytest.approx(2 * (down.sum() + across.sum()))
    np.testing.assert_allclose(
        gradient, optimize.approx_fprime(x, lambda u: objective.evaluate(u).value, 1e-6), atol=1e-3
    )


def test_classic_keeps_only_what_the_noise_touches():
    mask = np.zeros((1, 400, 400), bool)
    mask[0, 100, 100:103] = True
    assert ClassicObjective(np.zeros(mask.shape), mask, "huber", 10)._values.size == 3 + 8


@pytest.mark.parametrize("clean", [face(22), cat(20)], ids=["grey", "colour"])
@pytest.mark.parametrize("density", [0.2, 0.6])
@pytest.mark.parametrize("model", [texture, patches], ids=["texture", "patches"])
def test_every_quadratic_round_has_the_gradient_and_minimum_of_its_energy(model, clean, density):
    planes = np.atleast_3d(clean).transpose(2, 0, 1).astype(np.float32, order="C")
    random = np.random.default_rng(0)
    mask = random.random(planes.shape) < density
    covariance = np.float32(0.8 + 0.2 * np.eye(len(planes)))
    problem = Problem(planes, mask, covariance, density, choose_restoration(), 39)
    for objective in (made.objective for made in islice(model.rounds(problem), 6)):

        def energy(x, objective=objective):
            grid = np.pad(objective.image(np.float32(x)), ((0, 0), (2, 2), (2, 2)))
            canvas, pull = objective._canvas, objective._pull
            held = 0 if pull is None else pull @ (grid.take(canvas.index) - canvas.targets) ** 2 / 2
            return objective._energy(grid, np.empty_like(grid)) + held

        start = objective.start()
        direction = random.normal(size=start.x.size).astype(np.float32)
        slope = float(start.gradient @ direction)
        assert (energy(direction) - energy(-direction)) / 2 == pytest.approx(slope, abs=0.02, rel=0.01)
        assert objective.line(start, direction, slope).value(0.5) == pytest.approx(
            energy(direction / 2), rel=1e-3
        )

        columns = [
            objective.line(start, unit, 0).point(1).gradient for unit in np.eye(start.x.size, dtype="f4")
        ]
        exact = np.linalg.solve(np.array(columns) - start.gradient, -start.gradient)
        point, *_ = minimize(objective, SOLVERS["hs"], tol=1e-4, max_iter=999)
        assert point.value == pytest.approx(energy(exact), rel=1e-3)
        objective.accept(point.x)


@pytest.mark.parametrize("clean", [face(96), cat(64)], ids=["grey", "colour"])
@pytest.mark.parametrize("model", MODELS)
def test_every_solver_drives_every_model_to_the_same_quality(model, clean):
    noisy = add_noise(clean, 0.6, seed=0)
    # Huber's potential is straight past alpha, so its minimum is not one picture.
    potential = "sqrt" if model == "classic" else None
    results = [restore(noisy, model=model, potential=potential, solver=name) for name in SOLVERS]
    assert all(result.converged for result in results)
    assert np.ptp([psnr(clean, result.image) for result in results]) < 0.2
    assert len({result.history for result in results}) > 10


@pytest.mark.parametrize("name", MODELS)
def test_trust_holds_a_sample_to_its_target(name):
    planes, mask = np.full((1, 20, 20), 100, np.float32), np.zeros((1, 20, 20), bool)
    planes[0, 9, 9], mask[0, 9, 9], settings = 110, True, choose_restoration(model=name, tol=1e-6)
    rounds = load(models.__name__, MODELS[name].rounds)
    problems = (
        Problem(planes, mask, np.eye(1), 0, settings, 3, None, mask * np.float32(w)) for w in (1e-4, 1, 1e4)
    )
    values = [minimise(rounds(problem), settings, lambda *_: 0)[0][0, 9, 9] for problem in problems]
    share = patches.WITH_TARGETS[1].trust_share if name == "patches" else 1
    between = pytest.approx(100 + 10 * share / (1 + share), abs=1)
    assert values == [pytest.approx(100, abs=0.05), between, pytest.approx(110, abs=0.05)]


def test_the_work_on_each_band_does_not_grow_with_their_number(monkeypatch):
    def work(bands):
        counts, detail, shrunk = Counter(), colour._detail, inpaint.shrunk_to_noise
        cube = np.dstack([face(24) // 2 + band for band in range(bands)])
        with monkeypatch.context() as patch:
            patch.setattr(colour, "_detail", lambda *given: counts.update(pairs=1) or detail(*given))
            patch.setattr(
                inpaint,
                "shrunk_to_noise",
                lambda core, mask, step: counts.update(read=mask.size) or shrunk(core, mask, step),
            )
            restore(
                cube, mask=np.random.default_rng(0).random(cube.shape) < 0.05, alpha_channel=False, jobs=1
            )
        return np.array([counts["pairs"], counts["read"]]) / bands

    assert (work(60) < 1.25 * work(15)).all()
