import os
import time

import psutil
import pytest

from trynext.app.limits import Limits, Refused
from trynext.app.workers import Watch, Workers

pytestmark = pytest.mark.slow

FOREVER = 10_000


@pytest.fixture
def make(tmp_path):
    made = []

    def make(seconds=240, memory=1e10):
        made.append(Workers(1, tmp_path, Limits(seconds, memory)))
        return made[-1]

    yield make
    for workers in made:
        workers.close()


def refusal(workers, *order, **options):
    with pytest.raises(Refused) as raised:
        workers.run(*order, **options)
    return raised.value.status, str(raised.value)


def test_work_that_takes_too_long_is_ended(make):
    status, message = refusal(make(seconds=0.2), time.sleep, FOREVER)
    assert (status, "longer than the limit of 0.2 seconds" in message) == (422, True)


def test_memory_a_crash_and_a_cancel_each_end_only_the_process(make):
    workers, watch = make(memory=2e8), Watch()
    first = workers.run(os.getpid)
    assert workers.run(os.getpid) == first != os.getpid()

    status, message = refusal(workers, exec, f"import time; held = b'x' * 300_000_000; time.sleep({FOREVER})", {})
    assert (status, "more memory than the limit of 200 MB" in message) == (422, True)
    assert not psutil.pid_exists(first)
    assert refusal(workers, os._exit, 1)[0] == 503

    watch.cancelled.is_set = lambda: watch.progress == ("Waiting", 1, 2)
    waiting = (
        f"import time, trynext.runtime.progress as p\nfor n in p.track([0, {FOREVER}], 'Waiting', 2): time.sleep(n)"
    )
    assert refusal(workers, exec, waiting, {}, watch=watch) == (409, "The work was cancelled.")
    assert workers.run(divmod, 7, 2) == (3, 1)


def test_a_fault_is_logged_without_its_message(make, capfd):
    workers = make()
    workers.run(os.write, 2, b"Ada Lovelace")
    status, message = refusal(workers, int, "Ada Lovelace")
    logged = capfd.readouterr().err
    assert (status, "Internal error: ValueError" in logged, "Lovelace" in logged + message) == (500, True, False)
