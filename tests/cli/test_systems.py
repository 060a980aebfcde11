"""What differs between Linux, Windows and macOS: shells, names, open files and the fallback kernels."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from pictures import COMMAND, face, load, save
from systems import WINDOWS, interruptible, native, needs, wait_for

from denoise_cli import add_noise, restore
from denoise_cli.jobs.job import Report

NOISY = add_noise(face(48), 0.3, seed=0)


def run(*words, **options):
    return subprocess.run([*COMMAND, *words], stderr=subprocess.PIPE, timeout=120, **options)


@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "fits", "h5", "npy"])
def test_names_with_accents_work_in_place_and_in_every_message(cli, suffix):
    name = native(f"été/Żółć 写真.{suffix}")
    cli("add-noise", save("été/clean.png", face(48)), "-d", 0.3, "--seed", 0, "-o", name)
    before = Path(name).read_bytes()
    ran = run("restore", name, "--in-place", "--noise", "salt-pepper" if suffix != "jpg" else "random")
    assert ran.returncode == 0, ran.stderr
    assert Path(name).read_bytes() != before
    assert cli("psnr", "été/clean.png", name, "--json").records[0]["input"] == name


def test_only_we_expand_a_pattern(cli, monkeypatch):
    monkeypatch.setenv("SIZE", "other")
    for name in ("in/a/$SIZE.png", "in/b/%SIZE%.png"):
        save(name, NOISY)
    cli("restore", "in/*/*.png", "-o", "out")
    assert sorted(map(str, Path("out").rglob("*.png"))) == [
        native("out/a/$SIZE.png"),
        native("out/b/%SIZE%.png"),
    ]
    cli("restore", "in/b/%SIZE%.png", "--in-place")


@needs(WINDOWS, "shell that leaves ~ to the program")
def test_a_tilde_is_the_home_folder(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("USERPROFILE", str(tmp_path / "home"))
    save("home/a.png", NOISY)
    cli("restore", "~\\a.png", "-o", "~copy.png")
    assert Path("~copy.png").exists()


def test_where_case_does_not_count_names_that_differ_in_it_clash(cli, monkeypatch):
    monkeypatch.setattr("denoise_cli.batch.places.IGNORES_CASE", True)
    for name in ("a/caf\u00e9.png", "b/CAFE\u0301.png"):
        save(name, NOISY)
    cli("restore", "a", "b", "-o", "out", check=False).one_error(2, "both write")
    cli("restore", "a/café.png", "-o", "a/Café.PNG", check=False).one_error(2, "overwrite an input")


def test_the_null_device_is_no_terminal(cli):
    ran = run("restore", save("a.png", NOISY), "-o", "-", stdout=subprocess.DEVNULL)
    assert ran.returncode == 0, ran.stderr
    cli("restore", "a.png", "-o", os.devnull)
    assert os.listdir() == ["a.png"]  # noqa: PTH208


def test_a_file_that_a_scanner_holds_for_a_moment_is_replaced(cli, monkeypatch):
    held, replace = Path(save("a.png", NOISY)).open("rb"), Path.replace  # noqa: SIM115

    def while_held(*paths):
        threading.Timer(0.1, held.close).start()
        return replace(*paths)

    monkeypatch.setattr("denoise_cli.files.atomic.LOCK_SECONDS", 20)
    monkeypatch.setattr(Path, "replace", while_held)
    cli("restore", "a.png", "--in-place")
    np.testing.assert_array_equal(load("a.png"), restore(NOISY).image)


@needs(WINDOWS, "lock on open files")
def test_a_file_that_another_program_keeps_open_is_left_whole(cli):
    with Path(save("a.png", NOISY)).open("rb"):
        cli("restore", "a.png", "--in-place", check=False).one_error(1, "a.png", "another program")
    np.testing.assert_array_equal(load("a.png"), NOISY)
    assert [path.name for path in Path().iterdir()] == ["a.png"]


def test_ctrl_c_reaches_threads_that_are_at_work(cli):
    Path("threads.py").write_text("""if True:
        import pathlib, threading
        from denoise_cli.runtime.threads import ordered_map
        told = threading.Event()
        def work(number):
            pathlib.Path(f"{number}.began").touch()
            if not told.wait(30):
                pathlib.Path("never.told").touch()
        list(ordered_map(work, range(2), 2, told.set))""")
    process, press_ctrl_c = interruptible([sys.executable, "threads.py"])
    wait_for(Path("1.began").exists)
    time.sleep(0.3)  # Until the main thread is waiting too.
    press_ctrl_c()
    assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    assert not Path("never.told").exists()


def test_the_command_for_a_missing_extra_is_quoted_for_the_shell(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr(sys, "executable", "my python")
    quoted = '"my python"' if WINDOWS else "'my python'"
    cli("compare", save("a.png", face(48)), "--plot", "race.png", check=False).one_error(
        1, f"{quoted} -m pip"
    )


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("variable", "remedy"), [("", "reinstall"), ("numpy", "unset DENOISE_KERNELS")])
def test_a_slow_run_on_numpy_says_so_once(cli, monkeypatch, variable, remedy):
    def notices(*words):
        return [line for line in cli(*words).err.splitlines() if "NumPy" in line]

    for name in "abc":
        save(f"in/{name}.png", NOISY)
    monkeypatch.setenv("DENOISE_KERNELS", variable)
    monkeypatch.setattr("denoise_cli.cli.fallback.compiled", lambda: None)
    monkeypatch.setattr("denoise_cli.cli.fallback.SLOW_SECONDS", 3600)
    assert notices("restore", "in/a.png", "-o", "a.png") == []
    monkeypatch.setattr("denoise_cli.cli.fallback.SLOW_SECONDS", 0)
    for words in (("restore", "in", "-o", "out"), ("detect", "in/a.png", "-o", "a.png")):
        assert [remedy in line for line in notices(*words)] == [True]
    assert notices("restore", "in/a.png", "-o", "a.png", "-q") == []
    assert notices("add-noise", "in/a.png", "-o", "a.png", "-d", 0.1) == []
    monkeypatch.setattr("denoise_cli.cli.fallback.compiled", lambda: os)
    assert notices("restore", "in/a.png", "-o", "a.png") == []


def test_the_notice_does_not_wait_for_the_end_of_a_tile(cli, monkeypatch):
    warned, heard_in_time = threading.Event(), []

    def slow_job(*_):
        heard_in_time.append(warned.wait(30))
        return Report(error="stopped")

    monkeypatch.setattr("denoise_cli.cli.fallback.compiled", lambda: None)
    monkeypatch.setattr("denoise_cli.cli.fallback.SLOW_SECONDS", 0.2)
    monkeypatch.setattr("denoise_cli.cli.driver.run_guarded", slow_job)
    monkeypatch.setattr("denoise_cli.cli.printing.Printer.warning", lambda *_: warned.set())
    cli("restore", save("a.png", NOISY), check=False)
    assert heard_in_time == [True]


@needs(not WINDOWS, "way to start a program with a closed stream")
@pytest.mark.parametrize(
    ("words", "closed", "status", "said"),
    [
        ("restore a.png -o out.png", [2], 0, ""),
        ("restore a.png a2.png -o out", [0, 1, 2], 0, ""),
        ("restore a.png -o out.png -q", [1], 0, ""),
        ("restore missing.png", [2], 1, ""),
        ("psnr a.png a.png", [1], 1, "error: standard output: bad file descriptor\n"),
        ("restore a.png -o - -q", [1], 1, "error: -: cannot write: bad file descriptor (for a.png)\n"),
        ("restore - -o out.png", [0], 1, "error: -: cannot read: bad file descriptor\n"),
    ],
)
def test_closed_standard_streams(cli, words, closed, status, said):
    save("a.png", NOISY), save("a2.png", NOISY)
    ran = subprocess.run(
        [*COMMAND, *words.split()],
        capture_output=True,
        text=True,
        preexec_fn=lambda: list(map(os.close, closed)),
    )
    assert (ran.returncode, ran.stderr) == (status, said)
