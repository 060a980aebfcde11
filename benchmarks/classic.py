"""The papers' functional: our solvers against SciPy's CG on a NumPy version, to the same PSNR."""

import numpy as np
from common import heading, row, sample, timed
from scipy.optimize import minimize

import denoise_cli

ALPHA = 10
SLACK = 0.05


def numpy_functional(start, mask):
    image = start.astype(float)
    touched = (mask[1:] | mask[:-1], mask[:, 1:] | mask[:, :-1])

    def value_and_gradient(unknowns):
        image[mask] = unknowns
        value, gradient = 0.0, np.zeros_like(image)
        for axis, counted in enumerate(touched):
            difference = np.diff(image, axis=axis)
            slope = np.clip(difference / ALPHA, -1, 1) * counted
            value += (slope * (difference - ALPHA * slope / 2)).sum()
            along, slope = gradient.swapaxes(0, axis), slope.swapaxes(0, axis)
            along[1:] += slope
            along[:-1] -= slope
        return value, gradient[mask]

    return value_and_gradient


def main():
    clean = sample("camera")
    noisy = denoise_cli.add_noise(clean, 0.5, seed=0)

    def ours(**options):
        return denoise_cli.restore(noisy, model="classic", plain_amf=True, **options)

    start = ours(max_iter=0)
    functional, first = numpy_functional(start.image, start.mask), start.image[start.mask].astype(float)

    def psnr_at(unknowns):
        image = noisy.copy()
        image[start.mask] = np.rint(unknowns).clip(0, 255)
        return denoise_cli.psnr(clean, image)

    def scipy_cg(**arguments):
        return minimize(functional, first, jac=True, method="CG", **arguments)

    scores = []
    full = scipy_cg(callback=lambda unknowns: scores.append(psnr_at(unknowns)))
    goal = scores[-1] - SLACK
    needed = 1 + next(place for place, score in enumerate(scores) if score >= goal)
    own_stop, _ = timed(scipy_cg)
    cut_short, _ = timed(lambda: scipy_cg(options={"maxiter": needed}), 3)

    heading(
        "camera.png at 50%, huber 10", "solver", "stop", "iterations", "PSNR", "seconds", "SciPy's / ours"
    )
    row("SciPy CG", "its default", full.nit, f"{scores[-1]:.2f}", f"{own_stop:.3f}", "")
    row("SciPy CG", f"first at {goal:.2f} dB", needed, f"{scores[needed - 1]:.2f}", f"{cut_short:.3f}", "")
    for solver in ("hs", "hz", "hcgn", "lbfgs"):
        reached = next(
            line.iteration for line in ours(solver=solver, reference=clean).history if line.psnr >= goal
        )
        for stop, cap, theirs in (
            ("its default", None, own_stop),
            (f"first at {goal:.2f} dB", reached, cut_short),
        ):
            best = min(
                (ours(solver=solver, max_iter=cap) for _ in range(7)), key=lambda run: run.solver_seconds
            )
            score, seconds = denoise_cli.psnr(clean, best.image), best.solver_seconds
            row(solver, stop, best.iterations, f"{score:.2f}", f"{seconds:.3f}", f"{theirs / seconds:.0f}")


if __name__ == "__main__":
    main()
