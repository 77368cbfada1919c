"""Close calls, and the warnings about a model or a stop that should not be trusted."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from policies import warned

import trynext
from trynext import KnownMixture, SearchPolicy
from trynext.policy.advisor import Advisor
from trynext.policy.case import Case
from trynext.policy.fitted import Fitted
from trynext.policy.search_policy import advisor_of
from trynext.studies.worlds.traits import TraitWorld

PANEL = TraitWorld(0, treatments=3, levels=2, categorical=0).panel(400, 0)


def coins(*chances, **settings):
    model = KnownMixture([1], {f"t{place}": [[1 - p, p]] for place, p in enumerate(chances, 1)})
    return SearchPolicy(model, **settings).fit(PANEL)


@pytest.mark.parametrize(("second", "rivals"), [(0.595, ["t2"]), (0.5, [])])
def test_a_treatment_that_is_about_as_good_is_named(second, rivals):
    advice = coins(0.6, second, 0.2).next()
    assert (advice.treatment, advice.close_calls) == ("t1", rivals)
    assert ("It is a close call: t2 is about as good." in str(advice)) == bool(rivals)


@pytest.mark.parametrize(("subjects", "rivals"), [(100, ["b"]), (10_000, [])])
def test_a_gap_is_close_while_the_data_cannot_tell_it_from_none(subjects, rivals):
    rows = np.arange(subjects)
    frame = pl.DataFrame({"a": (rows % 100 < 60) * 1, "b": (rows * 37 % 100 < 56) * 1})
    advice = SearchPolicy().fit(trynext.read(frame)).next()
    assert (advice.treatment, advice.close_calls) == ("a", rivals)


@pytest.mark.parametrize(("chance", "warns"), [(0.4, False), (0.6, True)])
def test_a_stop_where_better_is_likelier_than_not_carries_a_warning(chance, warns):
    policy = coins(0.9, chance, 0, delta=0.7)
    advice = policy.next(tried={"t1": 0})
    assert (advice.action, advice.chance_of_better) == ("stop", pytest.approx(chance))
    assert warned(advice, "likelier than not") == warned(policy.tree(), "likelier than not") == warns


def advice_with(model, policy):
    """The first advice, if the fit had given this model."""
    advisor = advisor_of(policy)
    fitted = Fitted(advisor.fitted.schema, advisor.fitted.options, model, advisor.fitted.training)
    return Advisor(fitted, advisor.settings).advise(Case.named(fitted.schema, None, None, None))


def test_chains_that_disagree_and_a_model_that_contradicts_the_counts_are_pointed_out():
    policy = SearchPolicy().fit(PANEL)
    assert policy.next().warnings == []
    model = advisor_of(policy).fitted.model
    theta = model.theta.copy()
    theta[:, :: model.chains] = np.array([0.001, 0.999])[:, None]
    advice = advice_with(replace(model, theta=theta), policy)
    assert warned(advice, "chains disagree")
    theta[:] = np.array([0.001, 0.999])[:, None]
    advice = advice_with(replace(model, theta=theta), policy)
    assert not warned(advice, "chains disagree")
    assert warned(advice, "of the 400 who had it after these results")
