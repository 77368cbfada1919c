"""Threads can share a policy, and policies do not wait for each other."""

import copy
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import matplotlib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import trynext
from trynext import plotting
from trynext.evidence.evidence import Evidence
from trynext.models.lattice import TableCache
from trynext.planning.greedy import GreedyPlan
from trynext.policy.search_policy import advisor_of, lock_of
from trynext.runtime.memo import Cache
from trynext.runtime.threads import serial_arithmetic

WORLD = trynext.TraitWorld(0, treatments=3)
LOG, HELD_OUT = WORLD.log(200, 0), WORLD.panel(300, 1)
PATIENCE = 30  # only a failing test waits this long
USES = {
    "next": lambda policy: policy.next({"kind1": "a"}),
    "next_many": lambda policy: policy.next_many(LOG),
    "tree": lambda policy: policy.tree(),
    "with_settings": lambda policy: policy.with_settings(delta=0.2).next(),
    "evaluate": lambda policy: trynext.evaluate(policy, HELD_OUT),
    "evaluate a log": lambda policy: trynext.evaluate(policy, LOG),
    "certify": lambda policy: trynext.certify(policy, HELD_OUT, max_miss=0.2, max_delta=0.05),
    "sensitivity": lambda policy: trynext.sensitivity(policy),
    "sensitivity on data": lambda policy: trynext.sensitivity(policy, HELD_OUT),
    "compare": lambda policy: trynext.compare(HELD_OUT, policy, planners=[], deltas=[], folds=2),
    "report": lambda policy: trynext.make_report(HELD_OUT, policy),
    "describe": lambda policy: (str(policy), policy.to_dict(), policy._repr_html_()),
}


def fit(model="smoothed", **settings):
    return trynext.SearchPolicy(model, **settings).fit(LOG)


def at_once(*calls):
    with ThreadPoolExecutor(len(calls)) as pool:
        return [future.result() for future in [pool.submit(call) for call in calls]]


def test_two_policies_plan_at_the_same_time():
    meeting, met = threading.Barrier(2, timeout=PATIENCE), set()

    class Meeting(GreedyPlan):
        def choose(self, histories):
            if threading.current_thread() not in met:
                met.add(threading.current_thread())
                meeting.wait()
            return super().choose(histories)

    first, second = at_once(fit(planner=Meeting).next, fit(planner=Meeting).next)
    assert first == second


@pytest.mark.parametrize("use", USES)
def test_no_cache_of_a_policy_is_touched_outside_its_lock(use, monkeypatch):
    policy, held = fit(), []
    fitted, lock = advisor_of(policy).fitted, lock_of(policy)._lock

    def is_own(cache):
        beliefs = fitted._beliefs._items.values()
        own = [fitted._beliefs, fitted.evidence, advisor_of(policy)._plans, *(belief._cache for belief in beliefs)]
        return any(cache is each for each in own)

    def watch(kind, name):
        method = getattr(kind, name)

        def watched(cache, *arguments):
            if is_own(cache):
                held.append(lock._is_owned())
            return method(cache, *arguments)

        monkeypatch.setattr(kind, name, watched)

    for kind, name in ((Cache, "get"), (TableCache, "cover"), (Evidence, "_keep")):
        watch(kind, name)
    USES[use](policy)
    assert all(held)
    assert held or use == "compare"  # it fits policies of its own


@pytest.mark.parametrize("model", ["smoothed", pytest.param("latent", marks=pytest.mark.slow)])
def test_threads_get_the_results_that_one_would(model):
    def answers(policy):
        cases = product("abc", [{}, {"t1": 0}, {"t2": 1}, {"t1": 1, "t3": 0}])
        advice = [policy.next({"kind1": kind}, tried) for kind, tried in cases]
        return advice, trynext.evaluate(policy, HELD_OUT).trials, policy.tree().to_dict()

    def variants(policy):
        # Another ε needs another table, so these keep replacing the one that they share.
        return [policy, policy, policy.with_settings(epsilon=1)]

    expected = [answers(policy) for policy in variants(fit(model))]
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        one, other = at_once(lambda: fit(model), lambda: fit(model))
        found = at_once(*(lambda policy=policy: answers(policy) for policy in variants(one) + variants(other)))
    finally:
        sys.setswitchinterval(usual)
    assert found == expected * 2


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda policy: pickle.loads(pickle.dumps(policy))])
def test_a_duplicate_has_a_free_lock_of_its_own(duplicate):
    policy = fit()
    with ThreadPoolExecutor(1) as pool, lock_of(policy):
        assert pool.submit(duplicate(policy).next).result(PATIENCE) == policy.next()
    assert lock_of(copy.copy(policy)) is lock_of(policy.with_settings(delta=0.2)) is lock_of(policy)


def test_a_deep_copy_waits_its_turn(monkeypatch):
    policy, held = fit(), []
    lock = lock_of(policy)._lock
    monkeypatch.setattr(Evidence, "__deepcopy__", lambda *_: held.append(lock._is_owned()), raising=False)
    copy.deepcopy(policy)
    assert held == [True]


def test_blas_stays_serial_until_the_last_thread_is_done():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    if not threads():
        pytest.skip("this NumPy has no BLAS whose threads can be set")
    with threadpool_limits(2):
        first, second = serial_arithmetic(), serial_arithmetic()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        between = threads()
        second.__exit__(None, None, None)
        assert (between, threads()) == ({1}, {2})


def test_figures_drawn_at_once_are_alike_and_leave_the_users_style_alone():
    def draw():
        with plotting.new_figure(2, 2) as figure:
            figure.subplots().plot([0, 1])
        return plotting.image_bytes(figure, "svg")

    before = dict(matplotlib.rcParams.copy())
    assert set(at_once(*[draw] * 6)) == {draw()}
    assert dict(matplotlib.rcParams.copy()) == before


@pytest.mark.slow
def test_threads_may_be_the_first_to_load_the_compiler():
    script = """
import trynext
from concurrent.futures import ThreadPoolExecutor

log = trynext.TraitWorld(0, treatments=3).log(100, 0)

def advise(model):
    return trynext.SearchPolicy(model).fit(log).next().action

print(*ThreadPoolExecutor(4).map(advise, ["latent", "smoothed", "table", "forest"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "try try try try\n", done.stderr
