import json
import os
import signal
import sys
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from denoise_cli.cli.main import main

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]

    def one_error(self, status, *words):
        assert self.status == status, self.err
        [line] = self.err.splitlines()
        assert line.startswith("error: ")
        assert "unexpected" not in line
        for word in words:
            assert word in line


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder. Unless told otherwise, it must succeed."""
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)

    def run(*words, check=True):
        monkeypatch.setattr(sys, "argv", ["denoise", *map(str, words)])
        with pytest.raises(SystemExit) as exit_info:
            main()
        ran = Ran(
            exit_info.value.code or 0, *(text.replace(os.linesep, "\n") for text in capsys.readouterr())
        )
        assert not (check and ran.status), ran.err
        return ran

    yield run
    signal.signal(signal.SIGTERM, handler)
