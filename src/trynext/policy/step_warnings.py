"""The reasons to doubt one step of the advice."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trynext.evidence.subject import SubjectEvidence
from trynext.evidence.wording import where_untried
from trynext.messages.display import amount, percent
from trynext.messages.notice import Few, Name, Notice, Observed, Public, Share
from trynext.models.mixture import Mixture
from trynext.numerics.arrays import Histories, Outcomes, is_tried
from trynext.numerics.rates import ENOUGH_SUBJECTS, contradicts
from trynext.planning.plan import STOP
from trynext.planning.search import Search

# A stop with a chance of better above this carries a warning.
LIKELY = 0.5
# The chains' own figures may differ by this much before the seed could well change the advice.
_NOTABLE_DISAGREEMENT = 0.15


def step_warnings(
    subject: SubjectEvidence, search: Search, history: Outcomes, choice: int, chance: float, chains: int, heeds: bool
) -> list[Notice]:
    """`chance` is ρ at this history. `chains` made the model's draws, and the plan `heeds` the rules of evidence."""
    if search.finished(history):
        return []
    found = list(_likely_miss(chance)) if choice == STOP else []
    # Each part of a combination must stand on its own evidence.
    for part in ([STOP] if choice == STOP else search.actions.parts_of(choice)) if subject.is_learned else ():
        lacking = [*_scarcity(subject, history, part), *_uncovered(subject, search, history, part)]
        found += [
            *_pooling(subject, history, part, heeds),
            *(lacking or _disagreement(subject, search, history, part, chains)),
        ]
        found += _contradictions(subject, search, history, part) if search.belief.tabulates else ()
    return list(dict.fromkeys([*found, *_extrapolations(subject, search, history)]))


def _name(subject: SubjectEvidence, treatment: int) -> Name:
    return Name(subject.evidence.schema.treatments[treatment])


def _likely_miss(chance: float) -> Iterator[Notice]:
    if chance > LIKELY:
        yield Notice(
            "The policy stops here, though something untried is likelier than not to be better ({chance}).",
            page="The policy stops here, though something untried is likelier than not to be better.",
            chance=percent(min(chance, 0.9999)),
        )


def _scarcity(subject: SubjectEvidence, history: Outcomes, choice: int) -> Iterator[Notice]:
    def only(count: int) -> Notice:
        few = Few(count, "training subject")
        if count:
            return Notice("Only {few}", page="Fewer than {few}", few=few)
        return Notice("No training subject", page="Fewer than {few}", few=few)

    if (support := subject.support(history)) < ENOUGH_SUBJECTS:
        yield Notice("{who} matched this case, so the advice rests mostly on the model.", who=only(support))
    elif choice != STOP and (results := int(subject.overall_results[choice])) < ENOUGH_SUBJECTS:
        yield Notice(
            "{who} of this kind had a result for {treatment!r}, so its chances rest mostly on the model.",
            who=only(results),
            treatment=_name(subject, choice),
        )


def _pooling(subject: SubjectEvidence, history: Outcomes, choice: int, counts_as_failing: bool) -> Iterator[Notice]:
    if choice != STOP and (share := float(subject.failing_shares[choice])):
        ends, reach = subject.uncovered(history).get(choice), dict[str, Any]()
        if ends and counts_as_failing and not subject.evidence.schema.scale.continuous:
            reach = {"ends": ends, "untried": _name(subject, choice)}
        yield Notice(
            "{treatment!r} lacks evidence for the categories of {share} of such training subjects, and this subject's "
            "is not known. Its chances {effect}.",
            treatment=_name(subject, choice),
            share=Share(share, subject.pooled_support),
            effect=Public("count it as not working for them" if counts_as_failing else "may not hold"),
            **reach,
        )


def _uncovered(subject: SubjectEvidence, search: Search, history: Outcomes, choice: int) -> Iterator[Notice]:
    """The range comes from a violation of the advised treatment, or else from that of one which was tried.

    On levels the notice has the range's `ends`, which the page shows in place of the chances.
    """
    if choice == STOP or not (ends := subject.unidentified(history).get(choice)):
        return
    concerned = [violation.treatment for violation in subject.violations]
    cause = min(concerned, key=lambda treatment: (treatment != choice, not is_tried(history)[treatment]))
    untried, where = _name(subject, cause), where_untried(subject.evidence.schema, subject.violations, cause)
    if search.belief.tabulates:
        low, high = map(percent, ends)
        yield Notice(
            "{untried!r} was hardly ever tried where {where}, so the chance that {treatment!r} reaches the best level "
            "here may be anywhere from {low} to {high}.",
            untried=untried,
            where=where,
            treatment=_name(subject, choice),
            low=low,
            high=high,
            ends=ends,
        )
    else:
        yield Notice(
            "{untried!r} was hardly ever tried where {where}. There the chance of better is the highest that the data "
            "allow, which may keep the search from ending.",
            page="{untried!r} was tried only after certain results, so its chances are partly a guess.",
            untried=untried,
            where=where,
        )


def _disagreement(
    subject: SubjectEvidence, search: Search, history: Histories, choice: int, chains: int
) -> Iterator[Notice]:
    belief = search.belief.estimate or search.belief
    if chains < 2 or not isinstance(belief, Mixture):
        return
    if choice == STOP:
        what, figure = Notice("better"), belief.class_chances(history[None], search.allowed, search.ceilings)[0]
    else:
        what, figure = Notice("{name!r}", name=_name(subject, choice)), belief.components[choice, -1]
    chain = belief.draw % chains
    by_chain = np.bincount(chain, belief.by_draw(history, chain) * figure)
    if np.ptp(by_chain) >= _NOTABLE_DISAGREEMENT:
        yield Notice(
            "The model's {chains} chains disagree on the chance of {what}, from {low} to {high}, so a fit with another "
            "seed may advise otherwise.",
            chains=Public(chains),
            what=what,
            low=Public(percent(by_chain.min())),
            high=Public(percent(by_chain.max())),
        )


def _contradictions(subject: SubjectEvidence, search: Search, history: Histories, choice: int) -> Iterator[Notice]:
    if subject.support(history) < ENOUGH_SUBJECTS or any(group.borrows for group in subject.profile.within):
        return
    counts = subject.next_results(history)
    hits, trials = counts[:, -1], counts.sum(axis=1)
    comparable = search.open(history) & (trials >= ENOUGH_SUBJECTS) & (subject.failing_shares == 0)
    if not comparable.any():
        return
    chances, rates = subject.counted_chances(history), hits / np.maximum(trials, 1)
    # Another treatment matters here only if its counts would put it ahead.
    matters = (rates > chances) & (choice == STOP or rates > rates[choice]) | (np.arange(len(rates)) == choice)
    suspects = comparable & matters & contradicts(chances, hits, trials)
    if suspects.any():
        suspects[list(subject.uncovered(history))] = False
    for treatment in np.flatnonzero(suspects)[:3].tolist():
        yield Notice(
            "The model gives {treatment!r} a chance of {chance} for subjects of this kind, but it reached the best "
            "level for {observed} who had it after these results. Either the model is wrong here, or those who had it "
            "differ from the rest.",
            treatment=_name(subject, treatment),
            chance=Public(percent(chances[treatment])),
            observed=Observed(rates[treatment], trials[treatment]),
        )


def _extrapolations(subject: SubjectEvidence, search: Search, history: Outcomes) -> Iterator[Notice]:
    scale, worth = subject.evidence.schema.scale, search.worth(history)
    for place in np.flatnonzero(
        is_tried(history) & ((worth < search.values[0]) | (worth > search.values[-1]))
    ).tolist():
        low, high = sorted(float(scale.decoded(end)) for end in search.values)
        yield Notice(
            "The result of {treatment!r}, {result}, lies outside the training range, {low:g} to {high:g}. Check its "
            "units.",
            treatment=_name(subject, place),
            result=amount(float(scale.decoded(history[place]))),
            low=low,
            high=high,
        )
