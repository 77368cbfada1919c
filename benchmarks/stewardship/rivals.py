"""What a stewardship team could do without trynext. Nothing here uses its models, planners or baselines."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression

from trynext import Cohort
from trynext.numerics.arrays import Flags, Floats, Histories, Ints

Order = tuple[int, ...]


class Results(NamedTuple):
    """A figure for each subject. `covered` says that the first trial gave the best level."""

    trials: Floats
    used: Floats
    found: Floats
    covered: Floats


def follow_list(order: Order, outcomes: Histories, reserved: Flags, top: int) -> Results:
    """Go down the list until a drug gives the top level."""
    own = outcomes[:, order]
    given = np.cumsum(own == top, axis=1) - (own == top) == 0
    found = own.max(axis=1) == outcomes.max(axis=1)
    return Results(given.sum(axis=1), given[:, reserved[list(order)]].any(axis=1), found, own[:, 0] == top)


def efficient_lists(outcomes: Histories, drugs: Sequence[int], reserved: Flags, top: int) -> dict[Order, Floats]:
    """The total trials, uses and misses of every list that no other beats in all three.

    What comes later in a list depends only on the set of drugs before, so only the best orders of each set are kept.
    """
    layer: dict[frozenset[int], dict[Order, tuple[int, int]]] = {frozenset(): {(): (0, 0)}}
    every = {}
    for _ in drugs:
        longer: dict[frozenset[int], dict[Order, tuple[int, int]]] = {}
        for before, orders in layer.items():
            going = int((outcomes[:, list(before)] < top).all(axis=1).sum())
            for drug in sorted(set(drugs) - before):
                opens = reserved[drug] and not reserved[list(before)].any()
                own = {
                    (*order, drug): (trials + going, uses + going * opens) for order, (trials, uses) in orders.items()
                }
                longer.setdefault(before | {drug}, {}).update(own)
        layer = {chosen: _unbeaten(orders) for chosen, orders in longer.items()}
        for chosen, orders in layer.items():
            misses = (outcomes[:, list(chosen)].max(axis=1) < outcomes.max(axis=1)).sum()
            every.update({order: np.array([*figures, misses]) for order, figures in orders.items()})
    whole = {order: figures for order, figures in every.items() if len(order) == len(drugs)}
    return _unbeaten(every) | whole


def _unbeaten(options: dict) -> dict:
    kept = {}
    for name, figures in sorted(options.items(), key=lambda item: tuple(item[1])):
        if not any(all(map(np.less_equal, other, figures)) for other in kept.values()):
            kept[name] = figures
    return kept


def best_lists(offers: Sequence[dict[Order, Floats]], most_uses: float, most_misses: float) -> list[Order] | None:
    """One list for each category, with the fewest trials in all. None if no choice keeps within the limits."""
    owners = np.repeat(np.arange(len(offers)), list(map(len, offers)))
    orders, figures = [order for own in offers for order in own], np.array([f for own in offers for f in own.values()])
    shares = _one_for_each(owners, figures[:, 0], figures[:, 1:].T, [most_uses, most_misses], whole=True)
    return None if shares is None else [orders[place] for place in np.flatnonzero(shares > 0.5)]


def logistic_chances(training: Cohort, subjects: Cohort) -> Floats:
    """Each drug's chance (n, k) of the top level, from a logistic regression of its own."""
    top, centre, spread = len(training.schema.scale.levels) - 1, training.numbers.mean(0), training.numbers.std(0)

    def features(cohort: Cohort) -> Floats:
        sizes = map(len, cohort.schema.categorical.values())
        dummies = [codes[:, None] == np.arange(size) for codes, size in zip(cohort.categories.T, sizes, strict=True)]
        return np.hstack([*dummies, (cohort.numbers - centre) / spread])

    chances = []
    for works in (training.outcomes == top).T:
        model = LogisticRegression(max_iter=1000) if 0 < works.mean() < 1 else DummyClassifier()
        chances.append(model.fit(features(training), works).predict_proba(features(subjects)) @ model.classes_)
    return np.column_stack(chances)


def allocation(chances: Floats, sizes: Ints, reserved: Flags, quota: float, whole: bool) -> Floats:
    """The shares (kinds, k) of each kind of subject who get each drug, for the highest coverage within the quota.

    This is the linear programme of Corbin et al. (2022). If `whole`, all of one kind get the same drug.
    """
    owners, uses = np.arange(len(sizes)).repeat(len(reserved)), np.outer(sizes, reserved).ravel()
    shares = _one_for_each(owners, -(sizes[:, None] * chances).ravel(), uses[None], [quota * sizes.sum()], whole)
    assert shares is not None
    return shares.reshape(chances.shape)


def _one_for_each(owners: Ints, losses: Floats, uses: Floats, limits: list[float], whole: bool) -> Floats | None:
    belongs = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    constraints = [LinearConstraint(belongs, 1, 1), LinearConstraint(uses, ub=limits)]
    return milp(losses, integrality=int(whole), bounds=Bounds(0, 1), constraints=constraints).x
