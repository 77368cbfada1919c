"""What stands behind the advice for one profile, and the warnings where that is little."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from trynext.data.schema import UNTRIED, Profile
from trynext.evidence.evidence import next_results
from trynext.evidence.wording import reasons_left_out, where_untried
from trynext.messages.errors import listed
from trynext.messages.naming import worded
from trynext.models.caution import ends
from trynext.models.mixture import Mixture
from trynext.models.records import Records
from trynext.numerics.arrays import Flags, Floats, Histories, Ints
from trynext.numerics.rates import ENOUGH_SUBJECTS, FEW_SUBJECTS, NEARLY_ALL, contradicts, wilson
from trynext.planning.plan import STOP
from trynext.planning.search import Search
from trynext.policy.doubts import LIKELY, Blindness, Contradiction, Disagreement, Doubt, LikelyMiss, Pooling, Scarcity
from trynext.policy.fitted import Fitted
from trynext.policy.settings import Settings

# A range narrower than this is lost in the usual interval.
_NOTABLE_RANGE = 0.05
# The chains' own figures may differ by this much before the seed could well change the advice.
_NOTABLE_DISAGREEMENT = 0.15
# A smaller share moves no figure as it is shown.
_NOTABLE_SHARE = 0.01
_NORMAL_95 = 1.96


class Backing:
    """Support is counted among the training subjects who share the profile's categorical covariates."""

    def __init__(self, fitted: Fitted, settings: Settings, profile: Profile) -> None:
        self._fitted, self._settings, self._names = fitted, settings, fitted.schema.treatments
        self._profile = fitted.evidence.known_part(profile)
        self._alike = fitted.evidence.alike(self._profile)
        self._counted: dict[bytes, tuple[int, Ints]] = {}

    def support(self, history: Histories) -> int:
        return self._counts(history)[0]

    def results(self, history: Histories) -> Ints:
        """For each treatment, those of the `support` who also have a result for it."""
        return self._counts(history)[1]

    def results_for_all(self, history: Histories, treatments: list[int]) -> int:
        if len(treatments) == 1:
            return int(self.results(history)[treatments[0]])
        records = self._alike.having(history)
        return records.take((records.outcomes[:, treatments] != UNTRIED).all(axis=1)).support

    def thin(self, history: Histories) -> Flags:
        return (self.results(history) < ENOUGH_SUBJECTS) & self._fitted.is_learned

    def ranges(self, history: Histories) -> dict[int, tuple[float, float]]:
        """The chance of the top level at the ends of what the data allow, where those lie apart."""
        spotted = {spot.treatment for spot in self._fitted.blind_spots(self._profile)}
        if not spotted:
            return {}
        tops = ends(self._fitted.cautious(self._settings, self._profile), history)[:, :, -1]
        lows, highs = tops.min(axis=0), tops.max(axis=0)
        wide = np.flatnonzero((highs - lows >= _NOTABLE_RANGE) & (history == UNTRIED)).tolist()
        return {treatment: (float(lows[treatment]), float(highs[treatment])) for treatment in wide}

    @cached_property
    def reasons_left_out(self) -> dict[int, str]:
        evidence = self._fitted.evidence
        return reasons_left_out(evidence, evidence.cell(self._profile)) if self._fitted.is_learned else {}

    def left_out_warnings(self, concerned: Flags) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for treatment, reason in self.reasons_left_out.items():
            if concerned[treatment]:
                by_reason.setdefault(reason, []).append(self._names[treatment])
        effect = (
            "The model's figures for that rest on other subjects or on its prior alone."
            if self._settings.allow_unobserved
            else worded(
                "The advice and the chance of better leave that out. To keep it in, fit with --allow-unobserved."
            )
        )
        return [f"The data hold {reason} for {listed(names)}. {effect}" for reason, names in by_reason.items()]

    def warnings(self, search: Search, history: Histories, choice: int, chance: float) -> list[str]:
        return list(map(str, self.doubts(search, history, choice, chance)))

    def doubts(self, search: Search, history: Histories, choice: int, chance: float) -> list[Doubt]:
        """`chance` is ρ at this history."""
        if search.finished(history):
            return []
        doubts: list[Doubt] = [LikelyMiss(chance)] if choice == STOP and chance > LIKELY else []
        if not self._fitted.is_learned:
            return doubts
        # Each part of a combination must stand on its own evidence.
        for part in [STOP] if choice == STOP else search.actions.parts_of(choice):
            lacking = self._scarcity(history, part)
            if part != STOP:
                lacking += self._blindness(history, part)
                doubts += self._pooling(part)
            doubts += [
                *(lacking or self._disagreement(search, history, part)),
                *self._contradiction(search, history, part),
            ]
        return list(dict.fromkeys(doubts))

    def scarce(self, history: Histories, choice: int) -> list[Doubt]:
        """The doubts that rest on counts alone."""
        return [*(() if choice == STOP else self._pooling(choice)), *self._scarcity(history, choice)]

    def _counts(self, history: Histories) -> tuple[int, Ints]:
        if (key := history.tobytes()) not in self._counted:
            records = self._alike.having(history)
            self._counted[key] = records.support, records.count_groups(records.outcomes != UNTRIED)[0]
        return self._counted[key]

    def _scarcity(self, history: Histories, choice: int) -> list[Doubt]:
        if (support := self.support(history)) < ENOUGH_SUBJECTS:
            return [Scarcity(support)]
        if choice == STOP or (results := self.results(np.full_like(history, UNTRIED))[choice]) >= ENOUGH_SUBJECTS:
            return []
        return [Scarcity(int(results), self._names[choice])]

    @cached_property
    def _treated_alike(self) -> Records:
        return self._fitted.evidence.treated_alike(self._profile)

    @cached_property
    def _failing_shares(self) -> Floats:
        failing = self._fitted.evidence.failing(self._profile)
        return np.zeros(len(self._names)) if failing is None else failing.shares

    def _pooling(self, choice: int) -> Iterator[Doubt]:
        if (share := self._failing_shares[choice]) >= _NOTABLE_SHARE:
            yield Pooling(self._names[choice], float(share), not self._settings.allow_unobserved)

    def _blindness(self, history: Histories, choice: int) -> Iterator[Doubt]:
        """The range comes from a spot of the advised treatment, or else from that of one which was tried."""
        if reach := self.ranges(history).get(choice):
            spots = self._fitted.blind_spots(self._profile)
            spotted = [spot.treatment for spot in spots]
            blind = min(spotted, key=lambda treatment: (treatment != choice, history[treatment] == UNTRIED))
            where = where_untried(self._fitted.schema, spots, blind)
            yield Blindness(self._names[blind], where, self._names[choice], *reach)

    def _disagreement(self, search: Search, history: Histories, choice: int) -> list[Doubt]:
        belief, chains = search.belief.estimate or search.belief, self._fitted.model.chains
        if chains < 2 or not isinstance(belief, Mixture):
            return []
        if choice == STOP:
            what, figure = (
                "the chance of better",
                belief.class_chances(history[None], search.allowed, search.ceilings)[0],
            )
        else:
            what, figure = f"the chance of {self._names[choice]!r}", belief.components[choice, -1]
        chain = belief.draw % chains
        by_chain = np.bincount(chain, belief.by_draw(history, chain) * figure)
        if np.ptp(by_chain) < _NOTABLE_DISAGREEMENT:
            return []
        return [Disagreement(chains, what, float(by_chain.min()), float(by_chain.max()))]

    def direct(self, history: Histories) -> Floats:
        """Each treatment's results straight after this history, if they are from nearly all subjects just like this."""
        trials = next_results(self._alike, history, len(self._fitted.schema.scale.levels)).sum(axis=1)
        unselected = trials >= NEARLY_ALL * self._alike.having(history).weights.sum()
        return np.asarray(trials * unselected * np.isnan(self._profile.numbers).all())

    def overruled(self, history: Histories) -> dict[int, Floats]:
        """The 95% intervals (m, 2) of the few direct results, for each treatment whose chance lies outside them."""
        counts = next_results(self._treated_alike, history, len(self._fitted.schema.scale.levels))
        trials = counts.sum(axis=1)
        few = (trials >= FEW_SUBJECTS) & (trials < ENOUGH_SUBJECTS) & (history == UNTRIED)
        if not (few := few & (self._failing_shares < _NOTABLE_SHARE)).any():
            return {}
        chances, (low, high) = self._counted_chances(history), wilson(counts, trials[:, None], _NORMAL_95)
        outside = np.flatnonzero(few & ((chances < low[:, -1]) | (chances > high[:, -1])))
        return {treatment: np.column_stack([low[treatment], high[treatment]]) for treatment in outside.tolist()}

    def _counted_chances(self, history: Histories) -> Floats:
        """The top level's chances to hold against counts, which know a number only if it decides the practice."""
        profile, count = self._profile, len(self._profile.categories)
        places = np.arange(len(profile.unknown))
        kept = (places < count) | np.isin(places, self._fitted.evidence.strata.covariates)
        pooled = Profile(profile.categories, np.where(kept[count:], profile.numbers, np.nan), ~profile.unknown & kept)
        return np.asarray(self._fitted.estimate(self._settings, pooled).predict(history[None])[0, :, -1])

    def _contradiction(self, search: Search, history: Histories, choice: int) -> Iterator[Doubt]:
        if self.support(history) < ENOUGH_SUBJECTS:
            return
        counts = next_results(self._treated_alike, history, len(search.values))
        hits, trials = counts[:, -1], counts.sum(axis=1)
        comparable = search.open(history) & (trials >= ENOUGH_SUBJECTS) & (self._failing_shares < _NOTABLE_SHARE)
        if not comparable.any():
            return
        chances = self._counted_chances(history)
        rates = hits / np.maximum(trials, 1)
        # Another treatment matters here only if its counts would put it ahead.
        matters = (rates > chances) & (choice == STOP or rates > rates[choice]) | (np.arange(len(rates)) == choice)
        suspects = comparable & matters & contradicts(chances, hits, trials)
        if suspects.any():
            suspects[list(self.ranges(history))] = False
        for treatment in np.flatnonzero(suspects)[:3]:
            yield Contradiction(self._names[treatment], chances[treatment], rates[treatment], trials[treatment])
