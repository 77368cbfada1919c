import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from plain_search import PlainSearch, random_search

from trynext.planning.exact import ExactPlan
from trynext.planning.penalty import PenaltyPlan
from trynext.runtime.compiled import LateKernel


@pytest.mark.parametrize("seed", range(24))
def test_a_plan_has_the_same_bits_whether_its_kernels_are_compiled_or_not(seed, monkeypatch):
    results = []
    for steps_left in (10**9, 0):
        monkeypatch.setattr(LateKernel, "steps_left", steps_left)
        search = random_search(seed, stepwise=seed % 3 == 0)
        plan = (PenaltyPlan if seed % 4 == 0 else ExactPlan)(search)
        choices = plan.choose(np.array(PlainSearch(search).histories(), np.int8))
        results.append((choices.tolist(), plan.remaining(search.start, search.cap).totals[:4].tolist()))
    assert results[0] == results[1]


@pytest.mark.slow
def test_a_cached_kernel_follows_a_change_to_a_helper_in_another_file(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from inner import inner\nfrom trynext.runtime.compiled import kernel\n"
        "@kernel\ndef outer():\n    return inner()\n"
    )

    def result_and_cache_hits(answer):
        (tmp_path / "inner.py").write_text(
            f"from trynext.runtime.compiled import helper\n@helper\ndef inner():\n    return {answer}\n"
        )
        script = "from outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    assert [result_and_cache_hits(answer) for answer in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


@pytest.mark.slow
def test_a_rehearsal_fills_the_cache_only_when_something_has_to_be_compiled(tmp_path):
    (tmp_path / "kernels.py").write_text(
        "import pathlib\nfrom trynext.runtime.compiled import kernel\n"
        "def first():\n    return 1\n"
        "def later():\n    return 2\n"
        "first.__module__ = 'trynext.runtime.compiled'\nfirst, later = kernel(first), kernel(later)\n"
        "def warm_up():\n    later()\n    pathlib.Path('rehearsed').touch()\n"
    )
    script = (
        "import os, time, kernels\nfrom trynext.runtime import compiled\nos.cpu_count = lambda: 2\n"
        "with compiled.compiling_beside(kernels.warm_up):\n"
        "    kernels.first()\n"
        "    waiting = len(compiled._on_compiling)\n"
        "    while not os.path.exists('rehearsed'):\n        time.sleep(0.05)\n"
        "    print(waiting, kernels.later(), sum(kernels.later.stats.cache_hits.values()))"
    )
    paths = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    run = partial(subprocess.check_output, [sys.executable, "-c", script], cwd=tmp_path, env=paths, timeout=120)
    assert [run().split() for _ in range(2)] == [[b"0", b"2", b"1"], [b"1", b"2", b"1"]]
