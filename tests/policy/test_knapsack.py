from itertools import product

import numpy as np
import pytest

from trynext.policy import knapsack


@pytest.mark.parametrize(("seed", "most", "slack"), [*product(range(6), [4000], [1]), *product(range(6), [100], [1.1])])
def test_the_choices_fit_and_lose_least_or_nearly_so_once_thinned(seed, most, slack, monkeypatch):
    monkeypatch.setattr(knapsack, "_MOST_STATES", most)
    uses = 1 + seed % 2
    lists = np.random.default_rng(seed).random((6, 3, 1 + uses))
    limits = lists[:, :, 1:].mean(axis=1).sum(axis=0)
    every = np.array([sum(rows) for rows in product(*lists)])
    found = sum(rows[one] for rows, one in zip(lists, knapsack.best_choices(lists, limits, np.ones(uses)), strict=True))
    assert (found[1:] <= limits).all()
    assert found[0] <= every[(every[:, 1:] <= limits).all(axis=1), 0].min() * slack + 1e-12
    assert knapsack.best_choices(lists, every[:, 1:].min(axis=0) - 1e-6, np.ones(uses)) is None
