"""The manual's commands run, and it names what the product has."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pictures import ROOT, SAMPLES, face
from systems import WINDOWS, needs

from denoise_cli import add_noise, psnr, restore
from denoise_cli.cli.main import denoise
from denoise_cli.optimize.solvers import SOLVERS
from wheels.cross import TARGETS

PAGES = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
BIN = Path(sys.executable).parent


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "commands.md", "solvers.md", "python.md"])
@needs(not WINDOWS, "POSIX shell")
def test_the_examples_run(page, tmp_path):
    shutil.copytree(SAMPLES, tmp_path / "sample_images")
    (tmp_path / "rule.py").write_text("".join(blocks(page, "python")))
    # Setting up and testing are what brought us here; the demo has a test of its own.
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    script = "\n".join(["python rule.py", *(line for line in lines if not line.startswith("make "))])
    before, path = sorted(SAMPLES.iterdir()), f"{BIN}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True
    )
    assert sorted(SAMPLES.iterdir()) == before


@needs(not WINDOWS, "make")
def test_the_demo_runs(tmp_path):
    venv = BIN.parent
    words = ["make", "demo", f"VENV={venv}", f"DEMO={tmp_path}", f"--assume-old={venv}/.has-core"]
    ran = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "recall 1.0000" in ran.stdout
    assert "gradient norm" in ran.stderr
    assert (tmp_path / "preview.png").exists()


def test_the_example_rule_works_in_python():
    exec(blocks("solvers.md", "python")[0], names := {})
    result = restore(add_noise(face(), 0.5, seed=0), solver=names["dai_liao"])
    assert (result.solver, result.converged, result.restarts) == ("dai_liao", True, 0)
    assert psnr(face(), result.image) > 32


def test_every_solver_and_option_is_documented():
    manual = "".join(path.read_text("utf-8") for path in PAGES.values())
    options = [max(p.opts, key=len) for command in denoise.commands.values() for p in command.params]
    assert not {name for name in options if name.startswith("--")} - {*re.findall(r"--[a-z][a-z-]*", manual)}
    assert [name for name in SOLVERS if f"`{name}`" not in PAGES["solvers.md"].read_text("utf-8")] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", PAGES[page].read_text("utf-8")):
        path = PAGES[page].parent / target
        assert path.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower()


@pytest.mark.parametrize("platform", TARGETS)
def test_each_wheel_is_documented_and_tested_by_the_workflow(platform):
    assert f"`{platform}.whl`" in PAGES["systems.md"].read_text("utf-8")
    assert f"wheel: {platform} " in (ROOT / ".github/workflows/ci.yml").read_text("utf-8")
