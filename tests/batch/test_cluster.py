"""A real Dask cluster on this machine, whose workers die at chosen moments."""

import json
import logging
import os
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import dask
import distributed
import pytest
from pictures import COMMAND, face, save

from denoise_cli import add_noise

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
NAMES = ["a.png", "b.png", "c.png"]


@pytest.fixture(autouse=True)
def folders(cli):
    for seed, name in enumerate(NAMES):
        for folder in ("in", "expected"):
            save(f"{folder}/{name}", add_noise(face(48), 0.3, seed=seed))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[!.]*")}


@contextmanager
def cluster_whose_workers(prepare):
    """One worker, which is restarted when it dies. `prepare` runs in each new process."""

    class Prepare(distributed.WorkerPlugin):
        def setup(self, worker):
            prepare()

    # Otherwise Dask closes a worker for good if it is not back 15 s after its death.
    patient = dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    with patient, distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            client.register_plugin(Prepare())
        yield cluster


def run_on(cluster, *words):
    words = [*COMMAND, *words, "--json", "-q", "--scheduler", cluster.scheduler_address]
    ran = subprocess.run(words, capture_output=True, text=True, timeout=240)
    return ran, [json.loads(line) for line in ran.stdout.splitlines()]


def test_a_report_lost_with_its_worker_is_waited_for(cli):
    cli("restore", "in", "-o", "expected")
    with cluster_whose_workers(lambda: None) as cluster:
        handlers, lost = cluster.scheduler.handlers, []
        gather = handlers["gather"]

        async def never_answered_at_first(keys, serializers=None):
            if not lost:
                lost.append(cluster.workers[0].pid)
                os.kill(lost[0], 9)
                await cluster.scheduler.finished()
            if len(lost) == 1:
                lost.append(keys)
                return {"status": "error", "keys": keys}
            return await gather(keys, serializers)

        handlers["gather"] = never_answered_at_first
        ran, _ = run_on(cluster, "restore", "in", "-o", "out")
    assert (ran.returncode, ran.stderr, len(lost)) == (0, "", 2)
    assert contents("out") == contents("expected")


def test_a_file_that_kills_its_worker_fails_alone():
    mark = Path("died").absolute()

    def prepare():
        import time

        import denoise_cli.jobs.restore as module

        real = module.OpenFiles

        def opened(item, *more, **options):
            if item.source.name == "a.png":
                # The first time, it waits until another file has been sent here too.
                while len(distributed.get_worker().state.tasks) < 2 and not mark.exists():
                    time.sleep(0.01)
                mark.touch()
                os._exit(9)
            return real(item, *more, **options)

        module.OpenFiles = opened

    with cluster_whose_workers(prepare) as cluster:
        cluster.scheduler.allowed_failures = 0
        ran, records = run_on(cluster, "restore", "in", "-o", "out")
    assert ["error" in record for record in records] == [True, False, False]
    assert (ran.returncode, ran.stderr.count("\n"), "its worker died" in ran.stderr) == (1, 1, True)
    assert sorted(contents("out")) == NAMES[1:]


@pytest.mark.parametrize(
    ("words", "dies"), [("restore", "before"), ("restore", "after"), ("add-noise -d 0.2 --seed 1", "after")]
)
def test_a_rerun_in_place_does_the_work_once_and_reports_it(cli, words, dies):
    mark = Path("died").absolute()

    def prepare():
        from denoise_cli.files.atomic import AtomicFile

        real = AtomicFile.commit

        def commit(self):
            if mark.exists():
                return real(self)
            if dies == "after":
                real(self)
            mark.touch()
            return os._exit(9)

        AtomicFile.commit = commit

    expected = cli(*words.split(), "expected", "--in-place", "--json").records
    with cluster_whose_workers(prepare) as cluster:
        ran, records = run_on(cluster, *words.split(), "in", "--in-place")
        assert [kept for key, kept in cluster.scheduler.task_metadata.items() if "Client" in key] == [None]
    assert (ran.returncode, mark.exists()) == (0, True)
    assert [(list(r), r["noisy"]) for r in records] == [(list(r), r["noisy"]) for r in expected]
    assert contents("in") == contents("expected")


def test_a_cluster_that_loses_every_worker_ends_with_a_reason(cli, monkeypatch):
    monkeypatch.setattr("denoise_cli.batch.cluster.LOST_WORKERS_SECONDS", 1)
    over = threading.Event()
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOCAL
    ) as cluster:

        def stall_and_leave(*_, **__):
            cluster.loop.add_callback(cluster.workers[0].close, executor_wait=False)
            over.wait(60)

        monkeypatch.setattr("denoise_cli.jobs.restore.OpenFiles", stall_and_leave)
        ran = cli("restore", "in", "-o", "out", "--scheduler", cluster.scheduler_address, check=False)
        over.set()
    assert (ran.status, "every worker has been gone for 1 s; rerun with --skip-existing" in ran.err) == (
        1,
        True,
    )


def test_the_advice_suits_in_place(cli, monkeypatch):
    monkeypatch.setattr("denoise_cli.batch.cluster.FIRST_WORKER_SECONDS", 0.1)
    with distributed.LocalCluster(n_workers=0, **LOCAL) as cluster:
        ran = cli("restore", "in", "--in-place", "--scheduler", cluster.scheduler_address, check=False)
    ran.one_error(1, "no worker has come in", "as it was")
