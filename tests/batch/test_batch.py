"""Folders: planning in this process; signals, dying workers and the cluster with real ones."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pictures import COMMAND, face, load, save
from systems import (
    WINDOWS,
    file_size_limit,
    interruptible,
    native,
    needs_signals,
    needs_size_limits,
    wait_for,
)

from denoise_cli import add_noise

NAMES = ["a.png", "b.png", "sub/a.png", "sub/deep/c.tif"]
KILLED = 1 if WINDOWS else -9
RESTORE = ["restore", "in", "-o", "out"]
HELD = ["--solver", "held.py:rule", "-j", "2"]
HELD_SOLVER = """import glob, os, time
def rule(s):
    while os.path.exists("hold") and len(glob.glob("out/*.png")) > 3:
        time.sleep(0.01)
    return s.gy / s.dy"""
# As on macOS and Windows: workers are spawned, and an unfinished file has a name.
SPAWNING = """import denoise_cli.batch.pool as pool, os
from denoise_cli.cli.main import main
vars(os).pop("O_TMPFILE", None)
pool.START_METHOD = "spawn"
if __name__ == "__main__":
    main()"""
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes()
        for p in sorted(Path(folder).rglob("*"))
        if p.is_file()
    }


@pytest.fixture
def tree(cli):
    for name in NAMES:
        save(f"clean/{name}", face(48))
    for name in (".hidden.png", ".cache/x.png"):
        save(f"clean/{name}", face(48))
    Path("clean/notes.txt").write_text("P1 is the first page")


@pytest.fixture
def long_batch(cli):
    """It cannot finish while the file `hold` exists, however late the test comes to stop it."""
    for number in range(10):
        save(f"in/{number:02}.png", add_noise(face(128), 0.8, seed=number))
    Path("held.py").write_text(HELD_SOLVER)
    cli("restore", "in", "-o", "expected", *HELD)
    Path("hold").touch()
    return contents("expected")


def start(*options):
    words = [*COMMAND, *RESTORE, *options]
    process = subprocess.Popen(words, stderr=subprocess.PIPE, text=True, start_new_session=True)
    wait_for(has_begun)
    return process


def has_begun():
    return any(Path("out").glob("[!.]*.png"))


def test_a_tree_goes_through_every_command(cli, tree):
    cli("add-noise", "clean", "-r", "-o", "noisy", "-d", 0.3, "--seed", 1, "--mask-out", "truth")
    assert list(contents("noisy")) == NAMES
    assert len({load(f"noisy/{name}").tobytes() for name in NAMES}) == 4
    found = cli("detect", "noisy", "-r", "-o", "masks", "--truth", "truth", "--json").records
    assert [record["recall"] for record in found] == [1] * 4
    ran = cli("restore", "noisy", "-r", "-o", "out", "--mask", "masks", "--log", "logs", "--json")
    assert [record["output"] for record in ran.records] == [native(f"out/{name}") for name in NAMES]
    assert "restored 4 files" in ran.err
    assert len(contents("logs")) == 4
    assert len(cli("psnr", "clean", "out", "-r", "--min", 28).out.splitlines()) == 4
    Path("out/b.png").unlink()
    cli("psnr", "clean", "out", "-r", "-q", check=False).one_error(1, "nothing named b.png")


def test_bytes_depend_on_neither_jobs_nor_order(cli, tree):
    cli("add-noise", "clean", "-o", "one", "-d", 0.3, "--seed", 1, "-j", 1)
    cli("add-noise", "clean/b.png", "clean/a.png", "-o", "two", "-d", 0.3, "--seed", 1, "-j", 3)
    cli("add-noise", "clean/b.png", "-o", "alone/", "-d", 0.3, "--seed", 1)
    assert contents("one") == contents("two")
    assert contents("alone")["b.png"] == contents("one")["b.png"]
    for jobs in (1, 3):
        cli("restore", "one/*.png", "-o", f"out{jobs}", "-j", jobs)
    assert contents("out1") == contents("out3") != {}


def test_a_glob_mirrors_from_its_fixed_part(cli, tree):
    cli("restore", "clean/**/a.png", "-o", "out")
    assert list(contents("out")) == ["a.png", "sub/a.png"]
    cli("restore", "clean/*.gif", "-q", check=False).one_error(1, "no images found")


@pytest.mark.parametrize("output", [[], ["-o", "clean/out"]])
def test_a_rerun_does_not_take_its_own_outputs(cli, tree, output):
    first = cli("restore", "clean", "-r", *output, "--json").records
    after_one = contents("clean")
    assert len(cli("restore", "clean", "-r", *output, "--json").records) == len(first) == 4
    assert len(cli("restore", *Path("clean").glob("[!.]*.png"), *output, "--json").records) == 2
    assert contents("clean") == after_one


def test_results_beside_their_originals_pair_up(cli, tree):
    cli("add-noise", "clean", "-d", 0.3)
    cli("restore", "clean/*.noisy.png")
    records = cli("psnr", "clean", "clean/*.restored.png", "--json").records
    assert [record["reference"] for record in records] == [native("clean/a.png"), native("clean/b.png")]


def test_a_clash_is_caught_before_any_work(cli, tree):
    save("clean/b.bmp", face(48))
    cli("restore", "clean", "-o", "out", check=False).one_error(2, native("b.bmp and clean/b.png"))
    cli("restore", "clean/a.png", "clean/sub/a.png", "-o", "out", check=False).one_error(2, "both write")
    assert not Path("out").exists()


def test_one_bad_file_does_not_stop_the_rest(cli, tree):
    Path("clean/a.png").write_bytes(b"")
    ran = cli("restore", "clean", "missing.png", "-r", "-o", "out", "--json", check=False)
    assert ran.status == 1
    assert ["error" in record for record in ran.records] == [True, False, False, False, True]
    assert list(contents("out")) == NAMES[1:]


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_worker_that_dies_costs_only_its_file(cli, jobs):
    for name, side in (("a", 32), ("b", 99), ("c", 32), ("d", 32)):
        save(f"in/{name}.png", add_noise(face(side), 0.5, seed=0))
    # Taking nameless files away shows that a dead worker's partial file is removed.
    Path("fatal.py").write_text(
        "import os\nvars(os).pop('O_TMPFILE', None)\n"
        "def rule(s):\n    return os.kill(os.getpid(), 9) if s.g.size > 999 else 0"
    )
    words = [*COMMAND, "restore", "in", "-o", "out", "-q", "-j", jobs, "--solver", "fatal.py:rule"]
    ran = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert (ran.returncode, ran.stderr.count("\n")) == (1, 1)
    assert native(f"in/b.png: its worker {'died' if WINDOWS else 'was killed'}") in ran.stderr
    assert list(contents("out")) == ["a.png", "c.png", "d.png"]


def test_spawned_workers_write_the_same_bytes(cli, tree, monkeypatch):
    cli("add-noise", "clean", "-o", "in", "-d", 0.3)
    Path("mine.py").write_text("def rule(s):\n    return 0")
    cli(*RESTORE, "--solver", "mine.py:rule")
    monkeypatch.setattr("denoise_cli.batch.pool.START_METHOD", "spawn")
    cli("restore", "in", "-o", "spawned", "--solver", "mine.py:rule", "-j", 2)
    assert contents("spawned") == contents("out") != contents("in")


@pytest.mark.parametrize("program", [COMMAND[1:], ["spawning.py"]])
def test_ctrl_c_leaves_whole_files_and_the_run_resumes(cli, long_batch, program):
    Path("spawning.py").write_text(SPAWNING)
    inputs = contents("in")
    process, press_ctrl_c = interruptible([sys.executable, *program, *RESTORE, *HELD])
    wait_for(has_begun)
    press_ctrl_c()
    check_stopped(cli, process, 130, inputs, long_batch)


def test_ctrl_c_while_workers_are_spawned_is_one_line(cli, long_batch):
    slow_start = '\nelse:\n    import time; open(f"{os.getpid()}.began", "w").close(); time.sleep(1)'
    Path("spawning.py").write_text(SPAWNING + slow_start)
    process, press_ctrl_c = interruptible([sys.executable, "spawning.py", *RESTORE, *HELD])
    wait_for(lambda: len(list(Path().glob("*.began"))) == 2)
    press_ctrl_c()
    assert (process.communicate(timeout=60)[1], process.returncode) == ("error: interrupted\n", 130)


@pytest.mark.parametrize(
    ("stop", "status"),
    [
        (subprocess.Popen.kill, KILLED),
        pytest.param(subprocess.Popen.terminate, 143, marks=needs_signals),
        pytest.param(lambda process: os.killpg(process.pid, signal.SIGKILL), KILLED, marks=needs_signals),
    ],
)
def test_a_stopped_run_leaves_whole_files_and_resumes(cli, long_batch, stop, status):
    inputs = contents("in")
    stop(process := start(*HELD))
    check_stopped(cli, process, status, inputs, long_batch)


def check_stopped(cli, process, status, inputs, long_batch):
    process.wait(60)
    Path("hold").unlink()
    # This returns only once every worker has let go of the pipe too.
    _, errors = process.communicate(timeout=60)
    assert process.returncode == status
    # If its parent is killed while a worker is being spawned, Python itself complains, before our code runs.
    assert ("denoise_cli" if WINDOWS and status == KILLED else "Traceback") not in errors
    done = {
        name: data for name, data in contents("out").items() if status != KILLED or not name.startswith(".")
    }
    assert done.items() < long_batch.items()
    records = cli("restore", "in", "-o", "out", *HELD, "--skip-existing", "--json").records
    assert sum("skipped" in record for record in records) == len(done)
    assert contents("out").items() >= long_batch.items()
    assert contents("in") == inputs


@needs_size_limits
@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "pgm", "jpg"])
def test_a_full_disk_harms_nothing(cli, suffix):
    for name in "ab":
        save(f"in/{name}.{suffix}", add_noise(face(256), 0.3, seed=0))
    before = contents("in")
    ran = subprocess.run(
        [*COMMAND, "restore", "in", "--in-place", "-q"],
        capture_output=True,
        text=True,
        preexec_fn=file_size_limit(2999),
    )
    assert (ran.returncode, ran.stderr.count("cannot write"), ran.stderr.count("\n")) == (1, 2, 2)
    assert contents("in") == before


@pytest.mark.parametrize(
    "words", ["restore clean -o out --json -q", "restore clean/a.png -o - -q", "solvers", "--help"]
)
def test_a_closed_pipe_ends_quietly(tree, words):
    reader, writer = os.pipe()
    os.close(reader)
    ran = subprocess.run([*COMMAND, *words.split()], stdout=writer, stderr=subprocess.PIPE, timeout=60)
    os.close(writer)
    assert ran.stderr == b""


def test_a_missing_extra_is_named(cli, tree, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    cli("restore", "clean", "--scheduler", "tcp://127.0.0.1:1", check=False).one_error(1, "[cluster]")
    cli("compare", "clean", "--plot", "race.png", check=False).one_error(1, "[plot]")


def test_one_mask_serves_every_file(cli, tree):
    mask = np.zeros((48, 48), np.uint8)
    mask[9] = 1
    records = cli("restore", "clean", "-r", "--mask", save("map.png", mask), "-o", "out", "--json").records
    assert [record["noisy"] for record in records] == [48] * 4
