"""What shows only in a process of its own: code pages, full disks, signals and forks."""

import gzip
import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import pytest
from joblib import cpu_count

import trynext
from trynext.data.sources import containers

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="uses /proc and /dev/full")]

TABLE = "subject,k=v,restarts,restarts=luby,Łódź\x1b[2J\n" + "Łukasz,a=b,R,S,R\nx,c,S,R,R\ny,a=b,R,R,S\n" * 20


@pytest.fixture
def policy(command_line):
    Path("data.csv").write_text(TABLE, encoding="utf-8")
    command_line("fit data.csv --subject '' --group subject --covariates k=v --model smoothed -o policy")
    return "policy"


def python(*arguments, **settings):
    return subprocess.run([sys.executable, *arguments], **{"capture_output": True, "timeout": 120} | settings)


def test_redirected_output_is_utf_8_under_any_code_page(policy):
    legacy = os.environ | {"PYTHONIOENCODING": "cp1252"}
    advice = python("-m", "trynext", "next", policy, "--cases", "data.csv", "--subject", "subject", env=legacy)
    assert "\nŁukasz," in advice.stdout.decode()
    assert "Łódź" in python("-m", "trynext", "tree", policy, "--format", "svg", env=legacy).stdout.decode()


def test_names_with_an_equals_sign_can_be_typed(policy, command_line):
    typed = json.loads(command_line(f"next {policy} --given k=v=a=b --tried restarts=luby=R --tried restarts=R --json"))
    assert typed == trynext.load(policy).next({"k=v": "a=b"}, {"restarts=luby": "R", "restarts": "R"}).to_dict()
    assert "restarts" in command_line(f"tree {policy} --given k=v=c")
    flags = "--subject '' --group subject --where k=v=a=b --rename restarts=luby=r=l --rename restarts=r=none"
    found = json.loads(command_line(f"check data.csv {flags} --json"))
    assert (found["subjects"], found["treatments"][:2]) == (40, ["r=l", "r=none"])


def test_control_characters_do_not_reach_a_tree_s_file(policy, command_line):
    for name in ("tree.txt", "tree.dot", "tree.svg"):
        command_line(f"tree {policy} -o {name}")
        text = Path(name).read_text(encoding="utf-8")
        assert "Łódź" in text and "\x1b" not in text


def test_a_full_disk_behind_standard_output_is_a_message():
    with Path("/dev/full").open("w") as full:
        done = python("-m", "trynext", "--version", capture_output=False, stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"Error: Cannot finish: No space left on device.\n")


@pytest.mark.parametrize("module", ["typer", "polars"])
def test_ctrl_c_while_a_library_loads_is_quiet(module):
    program = f"""
import signal, sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:
                raise ImportError(name) from error
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
from trynext.__main__ import main
main()
"""
    done = python("-c", program, "check", "absent.csv")
    assert (done.returncode, done.stderr) == (130, b"")


def test_a_packed_file_past_the_cap_is_refused_without_being_held(tmp_path, monkeypatch):
    (tmp_path / "large.gz").write_bytes(gzip.compress(b"R,S\n" * 250_000) * 60)
    monkeypatch.setenv("TRYNEXT_MAX_UNPACKED_MB", "50")
    monkeypatch.setattr(containers, "_HELD_UNMEASURED", 1 << 20)
    monkeypatch.setattr(containers, "_CHUNK_BYTES", 1 << 20)
    read = trynext.read
    tracemalloc.start()
    try:
        with pytest.raises(trynext.InputError, match="limit of 50 MB"):
            read(tmp_path / "large.gz")
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
    (tmp_path / "large.gz").write_bytes(gzip.compress(b"a,b\n" + b"R,S\n" * 300_000))
    assert len(read(tmp_path / "large.gz")) == 300_000


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(cpu_count() < 2, reason="one core runs everything in one process")
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_workers_end_with_their_parent(ending):
    program = """
import os, time
from trynext.runtime.parallel import run_all
run_all(lambda _: (os.write(1, b"%d\\n" % os.getpid()), time.sleep(100)), [1, 2], jobs=2, label="Waiting")
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        workers = [int(parent.stdout.readline()) for _ in range(2)]
        parent.send_signal(ending)
    deadline = time.monotonic() + 30
    while any(map(is_running, workers)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(is_running, workers))


@pytest.mark.parametrize(
    ("before", "method", "expected"),
    [
        ("import trynext; trynext.read('data.csv')", "fork", "spawn"),
        ("import polars; polars.read_csv('data.csv')", "fork", "spawn"),
        ("import trynext; trynext.read", "fork", "2 subjects"),
        ("import trynext; trynext.read('data.csv')", "spawn", "2 subjects"),
    ],
)
def test_a_forked_worker_reads_or_says_to_use_spawn(tmp_path, before, method, expected):
    (tmp_path / "data.csv").write_text("a,b\nR,S\nS,S\n")
    (tmp_path / "program.py").write_text(f"""
import multiprocessing
{before}
def work(path):
    import trynext
    try:
        return repr(trynext.read(path))
    except trynext.InputError as error:
        return str(error)
if __name__ == "__main__":
    with multiprocessing.get_context({method!r}).Pool(1) as pool:
        print(pool.apply_async(work, ["data.csv"]).get(60))
""")
    assert expected in python("program.py", cwd=tmp_path, text=True).stdout
