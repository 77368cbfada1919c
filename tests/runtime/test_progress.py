import os
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest

from trynext.runtime import progress
from trynext.runtime.progress import told_to, track

pty = pytest.importorskip("pty")

SETUP = """
import os, time
from trynext.runtime import progress
from trynext.runtime.parallel import run_all

progress._QUIET_SECONDS = {quiet}

def work(task):
    for _ in progress.track(range(3), "Inner", 3):
        time.sleep(0.3)
    os.write(2, b"ended")
"""


def on_a_terminal(code, quiet=0.01):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", SETUP.format(quiet=quiet) + code]
    shown = b""
    with subprocess.Popen(command, stderr=theirs, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other end is closed
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert process.returncode == 0
    return shown.decode()


@pytest.mark.parametrize("jobs", [1, 2])
def test_only_the_outermost_loop_shows_a_bar_and_it_shows_before_a_task_ends(jobs):
    shown = on_a_terminal(f"run_all(work, range(2), jobs={jobs}, label='Outer')")
    assert shown.index("Outer") < shown.index("ended")
    assert "Inner" not in shown


def test_quick_work_shows_nothing():
    assert on_a_terminal("run_all(abs, range(2), label='Outer')", quiet=60) == ""


def test_a_pipe_gets_no_bar():
    done = subprocess.run([sys.executable, "-c", SETUP.format(quiet=0.01) + "work(0)"], capture_output=True, check=True)
    assert done.stderr == b"ended"


def test_a_listener_hears_of_the_outermost_loops_only():
    heard = []
    with told_to(lambda *news: heard.append(news)):
        for _ in track(range(2), "Outer", 2):
            assert list(track("ab", "Inner", 2)) == ["a", "b"]
    list(track("ab", "Later", 2))
    assert heard == [("Outer", 0, 2), ("Outer", 1, 2), ("Outer", 2, 2)]


class Clock:
    seconds = 0.0

    def now(self):
        return self.seconds


def test_the_estimate_follows_the_work_done_and_the_work_within_a_step(monkeypatch):
    monkeypatch.setattr(progress, "CLOCK", clock := Clock())
    with progress.working("Folds", 5, at_once=1) as fold_done:
        (folds,) = progress._open
        with progress.working("Fit", 100) as advance:
            clock.seconds = 10
            assert progress._seconds_left(folds) == pytest.approx(4 * 10)
            advance(25)
            assert progress._seconds_left(folds) == pytest.approx(5 * 40 - 10)
        clock.seconds = 50
        fold_done(1)
        clock.seconds = 60
        assert progress._seconds_left(folds) == pytest.approx(5 * 50 - 60)
    with progress.working("Folds", 5, at_once=2) as fold_done:
        clock.seconds = 90
        fold_done(1)
        assert progress._seconds_left(*progress._open) == pytest.approx(2 * 30)


def test_a_pause_is_no_part_of_the_estimate(monkeypatch):
    clock, wall = progress.WorkClock(), Clock()
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=wall.now))
    for step in (clock.pause, clock.pause, clock.resume, clock.resume, clock.now):
        wall.seconds += 1
        step()
    assert clock.now() == 5 - 3


@pytest.mark.parametrize(("seconds", "said"), [(10, ""), (30, "Folds: 20% done, about 2 min left.\n")])
def test_work_of_over_a_minute_says_so_even_in_a_pipe(monkeypatch, capsys, seconds, said):
    monkeypatch.setattr(progress, "CLOCK", clock := Clock())
    meter = progress._Meter("Folds", 5, 1)
    monkeypatch.setattr(progress, "_open", [meter])
    clock.seconds, looks = seconds, iter([False, False, True])
    meter.advance(1)
    progress._watch(meter, SimpleNamespace(wait=lambda _: next(looks)))
    assert capsys.readouterr().err == said
