import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from clusters import loopback_cluster
from joblib import cpu_count

from trynext.messages.errors import InputError
from trynext.runtime import parallel
from trynext.runtime.parallel import run_all, run_each

pytestmark = pytest.mark.slow

needs_two_cores = pytest.mark.skipif(cpu_count() < 2, reason="one core runs everything in this process")


def seeded_work():
    """Made inside a function so that it travels by value: workers cannot import this file."""

    def work(seed):
        if seed < 0:
            raise InputError(f"Seed {seed} is negative.")
        return np.random.default_rng(seed).normal(size=100).sum()

    return work


@pytest.fixture(scope="module")
def address():
    with loopback_cluster(2) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["one process", "cores", "cluster"])
def where(request):
    if request.param == "cluster":
        return {"scheduler": request.getfixturevalue("address")}
    return {"jobs": 1 if request.param == "one process" else -1}


def test_results_are_those_of_a_plain_loop(where):
    work, seeds = seeded_work(), [5, 3, 3, 0, 9, 1]
    assert run_all(work, iter(seeds), label="Work", **where) == [work(seed) for seed in seeds]
    assert run_all(work, [], label="Work", **where) == []


def test_tasks_arrive_as_they_were_given(where):
    tasks = [(len, "abc"), {"a": [1, (2,)]}, None]
    assert run_all(lambda task: task, tasks, label="Echo", **where) == tasks


def test_bad_input_in_a_task_surfaces_as_itself(where):
    with pytest.raises(InputError) as caught:
        run_all(seeded_work(), [1, -4, 2], label="Work", **where)
    assert str(caught.value) == "Seed -4 is negative."


@needs_two_cores
def test_a_result_is_yielded_while_an_earlier_task_still_runs(tmp_path):
    released = tmp_path / "released"

    def work(waits):
        for _ in range(3000):
            if not waits or released.exists():
                return waits
            time.sleep(0.01)
        return "never released"

    finished = run_each(work, [True, False], jobs=2, label="Work")
    assert next(finished) == (1, False)
    released.touch()
    assert list(finished) == [(0, True)]


@needs_two_cores
def test_workers_share_the_cores_and_may_write_to_large_arrays():
    def inspect(array):
        from threadpoolctl import threadpool_info

        return os.getpid() != parent, array.flags.writeable, {pool["num_threads"] for pool in threadpool_info()}

    parent = os.getpid()
    assert run_all(inspect, [np.zeros(300_000)] * 2, jobs=-1, label="Look") == [(True, True, {1})] * 2


@needs_two_cores
def test_a_dead_local_worker_is_explained():
    with pytest.raises(InputError, match="Try fewer jobs"):
        run_all(os._exit, [1, 1], jobs=2, label="Die")


@needs_two_cores
@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_ctrl_c_ends_the_run_and_its_workers_quietly(tmp_path):
    script = """
import os, time
from trynext.runtime.parallel import run_all
def wait(task):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)
try:
    run_all(wait, range(8), jobs=2, label="Wait")
except KeyboardInterrupt:
    raise SystemExit(130)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True, **pipes) as run:
        workers = [int(run.stdout.readline()) for _ in range(2)]
        os.killpg(run.pid, signal.SIGINT)
        assert run.communicate(timeout=60)[1] == b""
    assert run.returncode == 130
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


def test_a_cluster_gives_the_same_results_when_a_worker_is_killed(address, tmp_path):
    work, killed = seeded_work(), tmp_path / "killed"

    def work_or_die(seed):
        if seed == 7 and not killed.exists():
            killed.touch()
            os._exit(1)
        return work(seed)

    assert run_all(work_or_die, range(20), scheduler=address, label="Work") == [work(seed) for seed in range(20)]
    assert killed.exists()


def test_a_package_that_the_workers_lack_is_named(address):
    with pytest.raises(InputError, match="lack 'not_installed_here'"):
        run_all(__import__, ["not_installed_here"], scheduler=address, label="Import")


def test_an_unreachable_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answered at {address}"):
            run_all(abs, [1], scheduler=address, label="Work")
        with pytest.raises(InputError, match="is not a scheduler's address"):
            run_all(abs, [1], scheduler=address.replace("tcp", "nonsense"), label="Work")


def test_a_scheduler_without_workers_is_explained(monkeypatch):
    monkeypatch.setattr(parallel, "_FIRST_WORKER_SECONDS", 0.2)
    with loopback_cluster(0) as cluster, pytest.raises(InputError, match="had no worker"):
        run_all(abs, [1], scheduler=cluster.scheduler_address, label="Work")


def test_a_scheduler_that_goes_away_is_explained(monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 2)
    with loopback_cluster(1) as cluster:
        finished = run_each(time.sleep, [0.2] * 200, scheduler=cluster.scheduler_address, label="Wait")
        next(finished)
    with pytest.raises(InputError, match="went away"):
        list(finished)


def test_without_dask_the_extra_is_named(monkeypatch, address):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"trynext\[cluster\]"):
        run_all(abs, [1], scheduler=address, label="Work")


@pytest.mark.parametrize("jobs", [0, -2, 1.5, "2", None])
def test_bad_jobs_are_refused(jobs):
    with pytest.raises(InputError, match="jobs must be"):
        run_all(abs, [1], jobs=jobs, label="Work")


def test_a_child_process_that_used_workers_ends_without_waiting_for_them(tmp_path):
    (script := tmp_path / "child.py").write_text(
        "import multiprocessing\n"
        "from trynext.runtime.parallel import run_all\n"
        "def work():\n"
        "    print(run_all(abs, [-1, -2], jobs=2, label='Work'))\n"
        "if __name__ == '__main__':\n"
        "    multiprocessing.get_context('spawn').Process(target=work).start()\n"
    )
    # Idle workers would stay for 300 s.
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120, check=True)
    assert (done.stdout, done.stderr) == ("[1, 2]\n", "")
