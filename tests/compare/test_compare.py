"""Solver races."""

import csv
import io
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pictures import cat, clipped, face, load, save
from scipy import ndimage

from denoise_cli import DenoiseError, add_noise, detect, psnr, restore
from denoise_cli.compare.race import performance_ratios
from denoise_cli.papers import PAPERS


@pytest.fixture(autouse=True)
def image(cli):
    save("clean.png", face(48))


def test_each_run_is_what_restore_would_give(cli):
    words = [
        "compare",
        "clean.png",
        "--solvers",
        "hz,mcg:t=2",
        "--densities",
        "0.2,60%",
        "--repeats",
        2,
        "--seed",
        5,
    ]
    records = cli(*words, "--json", "--csv", "runs.csv").records
    rows = list(csv.DictReader(io.StringIO(Path("runs.csv").read_text())))
    assert len(records) == len(rows) == 8
    for record, row in zip(records, rows, strict=True):
        noisy = add_noise(face(48), record["density"], seed=5 + record["repeat"])
        result = restore(noisy, model="classic", solver=record["solver"])
        assert record["psnr"] == float(row["psnr"]) == psnr(face(48), result.image)
        assert (
            record["function_evaluations"] == int(row["function_evaluations"]) == result.function_evaluations
        )


def test_the_table_marks_runs_that_did_not_converge(cli):
    table = cli("compare", "clean.png", "--solvers", "hz,mprp", "--densities", 0.5, "--max-iter", 70).out
    assert "mprp*" in table
    assert "hz*" not in table
    assert "not converged" in table


@pytest.mark.parametrize("name", PAPERS)
def test_a_paper_sets_the_experiment(cli, name):
    paper, records = (
        PAPERS[name],
        cli("compare", "clean.png", "--paper", name, "--repeats", 1, "--json").records,
    )
    assert [(r["density"], r["solver"]) for r in records] == [
        (d, s) for d in paper.densities for s in paper.solvers
    ]
    assert min(record["psnr"] for record in records) > 20


def test_wus_stop_and_weight_are_applied(cli):
    def run(*more):
        words = ["--paper", "wu2019", "--solvers", "mcg", "--densities", 0.5, "--repeats", 1, "--json"]
        return cli("compare", "clean.png", *words, *more).records[0]

    history = restore(
        add_noise(face(48), 0.5, seed=0), solver="mcg", alpha=10, plain_amf=True, tol=1e-6
    ).history
    values = np.array([line.objective for line in history])
    assert run()["iterations"] == 1 + np.argmax(-np.diff(values) / values[1:] <= 1e-4)
    assert run("--weight", 2)["objective"] == pytest.approx(2 * run()["objective"], rel=0.01)


def test_performance_ratios():
    costs = [(0, "a", 10, True), (0, "b", 30, True), (1, "a", 1, False), (1, "b", 8, True)]
    runs = [SimpleNamespace(problem=p, solver=s, iterations=n, converged=c) for p, s, n, c in costs]
    assert performance_ratios(runs, "iterations") == {"a": [1, np.inf], "b": [1, 3]}


@pytest.mark.parametrize("options", [[], ["--max-iter", 1], ["--densities", 0], ["--model", "edge"]])
def test_the_plot_is_drawn(cli, options):
    cli("compare", "clean.png", "--solvers", "hz,mcg", "--plot", "race.png", *options)
    assert load("race.png").shape[:2] == (800, 1300)
    assert (load("race.png")[..., :3] == (255, 127, 14)).all(axis=2).any()


def test_odd_names_stay_text(cli):
    name = save("=[bold]$x^$.png", face(24))
    ran = cli("compare", name, "--solvers", "hz", "--csv", "runs.csv", "--plot", "race.svg")
    assert name in ran.out
    assert Path("runs.csv").read_text().splitlines()[1].startswith(f"./{name},")


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.parametrize("options", [{}, {"solver": "hz", "potential": "power"}, {"alpha": 3, "tol": 0.01}])
def test_a_paper_means_the_same_in_restore_and_in_python(cli, name, options):
    words = [word for key, value in options.items() if key != "solver" for word in (f"--{key}", value)]
    solver = options.get("solver", PAPERS[name].solver)
    one_run = ["--solvers", solver, "--densities", 0.5, "--repeats", 1]
    [raced] = cli("compare", "clean.png", "--paper", name, *one_run, *words, "--json").records
    noisy = add_noise(face(48), 0.5, seed=0)
    words += ["--solver", solver] * ("solver" in options)
    ran = cli("restore", save("a.png", noisy), "--paper", name, *words, "--reference", "clean.png", "--json")
    result = restore(noisy, paper=name, **options)
    for key in ("solver", "model", "iterations", "objective", "function_evaluations"):
        assert raced[key] == ran.records[0][key] == getattr(result, key)
    assert raced["psnr"] == pytest.approx(ran.records[0]["psnr"])
    assert "warnings" not in ran.records[0]


def test_a_paper_uses_the_plain_filter_unless_told_otherwise(cli):
    noisy = add_noise(clipped(), 0.1, seed=0)
    np.testing.assert_array_equal(restore(noisy, paper="sun2022").mask, detect(noisy, plain_amf=True))
    np.testing.assert_array_equal(restore(noisy, paper="sun2022", noise="auto").mask, detect(noisy))
    assert (
        "warning"
        not in cli("restore", "clean.png", "--paper", "wu2019", "--mask", save("m.png", np.eye(48) > 0)).err
    )
    cli("restore", "clean.png", "--paper", "wu2019", "--model", "edge", check=False).one_error(2, "classic")
    with pytest.raises(DenoiseError, match="wu2019"):
        restore(noisy, paper="wu")


@pytest.mark.parametrize("clean", [face(48), cat(48), face(48).astype(np.uint16) * 257])
def test_baselines_are_scipys_median_and_the_start_of_the_papers_method(cli, clean):
    words = ["compare", save("a.png", clean), "--solvers", "hz", "--densities", 0.4, "--baselines"]
    scores = {record["solver"]: record["psnr"] for record in cli(*words, "--json").records}
    noisy = add_noise(clean, 0.4, seed=0)
    for side in (3, 7):
        median = ndimage.median_filter(noisy, side, mode="mirror", axes=(0, 1))
        assert scores[f"median-{side}x{side}"] == psnr(clean, median)
    assert scores["adaptive-median"] == psnr(clean, restore(noisy, paper="wu2019", max_iter=0).image)
    assert "nan" not in cli(*words, "--plot", "race.svg").out
    assert "median" not in Path("race.svg").read_text("utf-8")
