"""Quotas and late covariates on stated mixtures, against plain-Python searches over all deterministic policies."""

import re
from itertools import product

import numpy as np
import polars as pl
import pytest
from plain_search import random_mixture
from plain_trials import PlainTrials, any_up_to, best_of, world_of

import trynext

NAMES = "abcd"
MISS_PRICE = 1e6


class Stated:
    """Some wards, each with a mixture of its own and a number of training subjects."""

    def __init__(self, seed, treatments=3, levels=2, wards=3):
        random = np.random.default_rng(seed)
        self.names, self.sizes = NAMES[:treatments], {f"w{ward}": int(random.integers(5, 40)) for ward in range(wards)}
        self.mixtures = {ward: random_mixture(random, treatments, levels) for ward in self.sizes}
        self.shares = {ward: size / sum(self.sizes.values()) for ward, size in self.sizes.items()}
        column = [ward for ward, size in self.sizes.items() for _ in range(size)]
        frame = pl.DataFrame({"ward": column, **dict.fromkeys(self.names, np.arange(len(column)) % levels)})
        self.cohort = trynext.read(frame, covariates="ward")

    def stated(self, given):
        mixture = self.mixtures[given["ward"] or "w0"]
        return mixture.weights, {name: mixture.components[place].T for place, name in enumerate(self.names)}

    def policy(self, **settings):
        return trynext.SearchPolicy(trynext.KnownMixture.from_function(self.stated), **settings).fit(self.cohort)

    def plain(self, ward, delta, together=1, groups=()):
        mixture, actions = self.mixtures[ward], any_up_to(together, range(len(self.names)))
        return PlainTrials(world_of(mixture.weights, mixture.components), actions, lambda _: 1, delta, groups=groups)

    def followed(self, policy, groups=()):
        """The figures of the advice itself, over all wards."""

        def of_ward(ward):
            def choose(history, left):
                tried = {name: level for name, level in zip(self.names, history, strict=True) if level >= 0}
                return map(self.names.index, policy.next({"ward": ward}, tried).treatments)

            plain = self.plain(ward, policy.delta, policy.together, groups)
            return plain.follow(choose, plain.start, policy.max_trials or 99)

        return sum(share * of_ward(ward) for ward, share in self.shares.items())

    def every_policy(self, delta, cap, groups):
        figures = np.zeros((1, 3 + len(groups)))
        for ward, share in self.shares.items():
            plain = self.plain(ward, delta, groups=groups)
            own = np.unique(np.round(plain.all_policies(plain.start, cap or 99), 14), axis=0)
            figures = (figures[:, None] + share * own).reshape(-1, figures.shape[1])
        return figures


def loss(figures):
    return figures[..., 0] * MISS_PRICE + figures[..., 1]


def gap_under_a_quota(seed, levels=2, wards=3, cap=None):
    """How much more the policy loses than the best deterministic one, under a quota that binds."""
    world, groups, delta = (
        Stated(seed, 3, levels, wards),
        [(0,)] if seed % 3 else [(0, 1)],
        [0, 0.1, 0.3][seed // 3 % 3],
    )
    every = world.every_policy(delta, cap, groups)
    floor, free = every[:, 3].min(), every[loss(every).argmin(), 3]
    quota = min(floor + np.random.default_rng(seed).uniform(0.05, 0.95) * (free - floor) + 1e-8, 1)
    policy = world.policy(delta=delta, max_trials=cap, quotas={tuple(NAMES[a] for a in groups[0]): quota})
    own = world.followed(policy, groups)
    assert own[3] <= quota + 1e-9
    assert policy.to_dict()["expected_use"] == pytest.approx([own[3]])
    return loss(own) / loss(every[every[:, 3] <= quota]).min() - 1


def test_a_quota_holds_at_nearly_the_fewest_trials_of_all_deterministic_policies():
    gaps = np.array([gap_under_a_quota(seed) for seed in range(12)])
    assert gaps.min() > -1e-9
    assert gaps.mean() < 0.002


@pytest.mark.parametrize("seed", range(1, 7))
def test_with_one_trial_the_quota_is_a_knapsack_that_is_solved_exactly(seed):
    assert gap_under_a_quota(seed, wards=6, cap=1) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_several_quotas_hold_together(seed):
    world, groups = Stated(seed, wards=3), [(0,), (1,)]
    every = world.every_policy(0.1, None, groups)
    quotas = np.minimum(every[np.random.default_rng(seed).integers(len(every)), 3:] + 0.02, 1)
    own = world.followed(world.policy(delta=0.1, quotas=dict(zip("ab", quotas.tolist(), strict=True))), groups)
    assert (own[3:] <= quotas + 1e-9).all()
    assert loss(own) <= 1.02 * loss(every[(every[:, 3:] <= quotas).all(axis=1)]).min()


@pytest.mark.parametrize("seed", range(3))
def test_a_quota_under_the_floor_is_refused_with_the_lowest_share_that_can_be_met(seed):
    world = Stated(seed)
    floor = world.every_policy(0.02, None, [(0,)])[:, 3].min()
    with pytest.raises(trynext.InputError, match="on 'a' cannot be met") as refusal:
        world.policy(delta=0.02, quotas={"a": floor - 0.01})
    lowest = float(re.search(r"can be met is ([\d.]+)", str(refusal.value))[1])
    assert floor <= lowest <= floor + 0.001
    assert world.followed(world.policy(delta=0.02, quotas={"a": lowest}), [(0,)])[3] <= lowest


def test_quotas_that_hold_only_apart_are_refused_together():
    with pytest.raises(trynext.InputError, match=r"30% on 'a', 'b' and 30% on 'c' can each be met alone"):
        Stated(0).policy(max_trials=1, quotas={("a", "b"): 0.3, "c": 0.3})


def test_a_quota_that_does_not_bind_changes_nothing():
    world = Stated(1, levels=3)
    free, bound = world.policy(), world.policy(quotas={"a": 1})
    assert all(free.tree({"ward": ward}).to_dict() == bound.tree({"ward": ward}).to_dict() for ward in world.sizes)


@pytest.mark.parametrize(("seed", "together", "cap"), list(product(range(3), (1, 2), (None, 1, 2))))
def test_the_first_choice_before_a_late_covariate_is_the_best_of_all(seed, together, cap):
    world, weights = Stated(seed, treatments=4, levels=2 + seed % 2), (MISS_PRICE, 1, 0)
    plains = {ward: world.plain(ward, 0.1, together) for ward in world.sizes}

    def opening_with(parts):
        return sum(
            share * plain.through(plain.start, cap or 99, parts, lambda *then, plain=plain: plain.least(*then, weights))
            for share, plain in zip(world.shares.values(), plains.values(), strict=True)
        )

    best = best_of([opening_with(parts) for parts in any_up_to(together, range(4))], weights)
    policy = world.policy(delta=0.1, together=together, max_trials=cap, late=["ward"])
    first = policy.next()
    assert {tuple(policy.next({"ward": ward}).treatments) for ward in world.sizes} == {tuple(first.treatments)}
    assert world.followed(policy) == pytest.approx(best, abs=1e-7)
    assert first.expected_trials == pytest.approx(best[1], abs=1e-7)
    tops = [
        share * world.mixtures[ward].components[0, -1] @ world.mixtures[ward].weights
        for ward, share in world.shares.items()
    ]
    assert list(first.outcomes["a"].values())[-1] == pytest.approx(sum(tops))


@pytest.mark.parametrize("planner", ["auto", "greedy", "lookahead"])
def test_a_quota_holds_with_a_late_covariate_and_pairs(planner):
    world = Stated(2, treatments=4)
    free = world.policy(planner=planner, together=2, late="ward", max_trials=2)
    name = free.next().treatments[0]
    policy = free.with_settings(quotas={name: 0.4})
    use = world.followed(policy, [(NAMES.index(name),)])[3]
    assert use == pytest.approx(policy.to_dict()["expected_use"][0])
    assert use <= 0.4
