"""Each claim must be able to fail: made-up results that follow the paper pass, and their opposites do not."""

import numpy as np
import polars as pl
import pytest

from trynext.studies.reproduce.claims.sample_size import sample_size
from trynext.studies.reproduce.claims.sweeps import bounds, models, trade_off
from trynext.studies.reproduce.design import QUICK, Design

DESIGN = Design(QUICK, seed=0)
DELTAS = np.linspace(0, 1, 6).tolist()


def verdicts(claims, rows):
    runs = pl.DataFrame([{"seed": seed, **row} for seed in (0, 1) for row in rows])
    return [claim.finding.verdict for claim in claims({"runs": runs}, DESIGN)]


def by_size(starts):
    """Every method moves from its start, as (efficacy, trials), to the same point."""
    return [
        {"method": f"{name}_{suffix}", "subjects": subjects, "efficacy": efficacy, "trials": trials}
        for suffix in "HF"
        for name, start in starts.items()
        for subjects, (efficacy, trials) in zip(QUICK.training_sizes, np.linspace(start, (0.9, 2), 3), strict=True)
    ]


def sweep(method, efficacy, trials, bound="upper"):
    return [
        {"method": method, "bound": bound, "delta": delta, "efficacy": efficacy(delta), "trials": trials(delta)}
        for delta in DELTAS
    ]


def along(method, pace=1.0, lift=0.0, bound="upper"):
    """A sweep that moves down one straight trade-off, raised by `lift`."""
    return sweep(method, lambda delta: 1 - 0.3 * pace * delta + lift * delta, lambda delta: 3 - pace * delta, bound)


def test_the_claims_about_training_size():
    as_told = by_size({"CDP": (0.7, 2.3), "CG": (0.8, 2.1), "NDP": (0.95, 3)})
    assert verdicts(sample_size, as_told) == ["holds"] * 13
    converging, varying, *others = verdicts(
        sample_size, by_size({"CDP": (0.95, 1.5), "CG": (0.5, 1.0), "NDP": (0.8, 1.9)})
    )
    assert (converging, varying, set(others)) == ("holds", "holds", {"does not hold"})


def test_the_claims_about_the_trade_off():
    cliff = sweep("NDP_H", lambda penalty: 0.9 - 0.3 * (penalty > 0.5), lambda penalty: 3 - penalty)
    assert verdicts(trade_off, along("CDP_H") + along("CG_H") + cliff) == ["holds"] * 3
    opposite = along("CDP_H") + along("CG_H", lift=-0.2) + along("NDP_H", lift=0.1)
    assert verdicts(trade_off, opposite) == ["does not hold"] * 3


@pytest.mark.parametrize("swapped", [False, True])
def test_the_claims_about_the_bounds(swapped):
    paces = dict(zip(["lower", "exact", "upper"] if swapped else ["upper", "exact", "lower"], (0.5, 1, 2), strict=True))
    rows = [row for method in ("CDP_H", "CG_H") for bound in paces for row in along(method, paces[bound], bound=bound)]
    order = "does not hold" if swapped else "holds"
    assert verdicts(bounds, rows) == [order, order, "holds"] * 2 + ["holds"] * 2


def test_a_model_that_misses_more_than_delta_is_singled_out():
    rows = along("CDP_T") + along("CDP_H") + along("CDP_F", lift=-0.8) + along("CDP_U")
    assert verdicts(models, rows) == ["holds", "holds", "holds", "does not hold", "holds"]
