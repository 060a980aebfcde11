"""Solver races."""

import csv
import io
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pictures import face, load, save

from denoise_cli import add_noise, psnr, restore
from denoise_cli.compare.papers import PAPERS
from denoise_cli.compare.race import performance_ratios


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
