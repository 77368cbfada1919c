import os
import subprocess
import sys
from contextlib import suppress

import pytest

from trynext.progress import told_to, track

pty = pytest.importorskip("pty")

SETUP = """
import os, time
from trynext import progress
from trynext.parallel import run_all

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
    done = subprocess.run([sys.executable, "-c", SETUP.format(quiet=0) + "work(0)"], capture_output=True, check=True)
    assert done.stderr == b"ended"


def test_a_listener_hears_of_the_outermost_loops_only():
    heard = []
    with told_to(lambda *news: heard.append(news)):
        for _ in track(range(2), "Outer", 2):
            assert list(track("ab", "Inner", 2)) == ["a", "b"]
    list(track("ab", "Later", 2))
    assert heard == [("Outer", 0, 2), ("Outer", 1, 2), ("Outer", 2, 2)]
