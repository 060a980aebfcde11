"""What some systems lack, and what each does in its own way."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

WINDOWS = sys.platform == "win32"
# Windows sends Ctrl-C to a whole console. This program has one of its own, and presses the keys when told.
CONSOLE = """import os, signal, subprocess, sys, ctypes
ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
signal.signal(signal.SIGINT, lambda *_: None)
command = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, stderr=sys.stderr)
sys.stdin.read()
os.kill(0, signal.CTRL_C_EVENT)
sys.exit(command.wait())"""


def needs(present, feature):
    return pytest.mark.skipif(not present, reason=f"this system has no {feature}")


def _can_link():
    with tempfile.TemporaryDirectory() as folder:
        try:
            Path(folder, "link").symlink_to("target")
        except OSError:
            return False
        return Path(folder, "link").is_symlink()


needs_size_limits = needs(not WINDOWS, "limit on the size of files")
needs_signals = needs(not WINDOWS, "POSIX signals")
needs_links = needs(_can_link(), "symbolic links")
needs_any_name = needs(not WINDOWS, "file names with <, : or control characters")


def file_size_limit(size):
    """For preexec_fn: the process finds its disk full at this size."""
    import resource

    def limit():
        # Python would cache cut-off bytecode, and every later import of that module would fail.
        os.putenv("PYTHONDONTWRITEBYTECODE", "1")
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return limit


def interruptible(words):
    """Starts a command. Returns the process, and a function that presses Ctrl-C for it and its workers."""
    options = {"stderr": subprocess.PIPE, "text": True}
    if WINDOWS:
        process = subprocess.Popen(
            [sys.executable, "-c", CONSOLE, *words],
            stdin=subprocess.PIPE,
            creationflags=subprocess.CREATE_NO_WINDOW,
            **options,
        )
        keys, process.stdin = process.stdin, None
        return process, keys.close
    process = subprocess.Popen(
        words,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        **options,
    )
    return process, lambda: os.killpg(process.pid, signal.SIGINT)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def native(text):
    """With the separator that this system puts in paths."""
    return text.replace("/", os.sep)
