"""What the data show about subjects with one profile: counts after any history, and the ranges that they leave."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trynext.data.schema import UNTRIED, Profile
from trynext.evidence.cautious import level_bounds, mean_bounds
from trynext.evidence.evidence import Evidence
from trynext.evidence.positivity import Violation
from trynext.models.belief import Belief
from trynext.models.levels import LevelBelief
from trynext.models.records import Records
from trynext.models.sampled import SampledBelief
from trynext.numerics.arrays import Flags, Floats, Histories, Ints, Outcomes, is_tried
from trynext.numerics.rates import ENOUGH_SUBJECTS, NEARLY_ALL, NOTABLE_GAP

# The ends of a mean that lie closer than this many standard deviations are lost in the outcome's own spread.
_NOTABLE_DEVIATIONS = 0.8
# A smaller share moves no figure as it is shown.
_NOTABLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class SubjectEvidence:
    """Support is counted among the training subjects who share the `profile`'s categories.

    The profile is a `known_part`. `estimate` and `cautious` give the model's belief for a profile, as it is and at the
    ends of what the data allow. The training outcomes run from `lowest` to `highest`. A model that is not `is_learned`
    owes nothing to these subjects, so their counts leave it no range. If `untested_fails`, the beliefs count a
    treatment as not working for the pooled subjects for whom it lacks evidence.
    """

    evidence: Evidence
    profile: Profile
    estimate: Callable[[Profile], Belief]
    cautious: Callable[[Profile], Belief]
    lowest: float
    highest: float
    is_learned: bool
    untested_fails: bool
    _counted: dict[bytes, tuple[int, Ints]] = field(default_factory=dict, repr=False)

    @property
    def violations(self) -> tuple[Violation, ...]:
        return self.evidence.violations_for(self.profile) if self.is_learned else ()

    @cached_property
    def failing_shares(self) -> Floats:
        """For each treatment, the share of those who are pooled for whom it lacks evidence, if that is notable."""
        failing = self.evidence.failing(self.profile)
        shares = np.zeros(len(self.evidence.results)) if failing is None else failing.shares
        return np.asarray(shares * (shares >= _NOTABLE_SHARE))

    @cached_property
    def pooled_support(self) -> int:
        """The subjects of whom the `failing_shares` are shares."""
        return self.evidence.pooled(self.profile).support

    @property
    def overall_results(self) -> Ints:
        return self.results(self.evidence.schema.scale.no_results(len(self.evidence.results)))

    def support(self, history: Outcomes) -> int:
        return self._counts(history)[0]

    def results(self, history: Outcomes) -> Ints:
        """For each treatment, those of the `support` who also have a result for it."""
        return self._counts(history)[1]

    def results_for_all(self, history: Outcomes, treatments: list[int]) -> int:
        if len(treatments) == 1:
            return int(self.results(history)[treatments[0]])
        records = self._alike.having(self._as_counted(history))
        return records.take((records.outcomes[:, treatments] != UNTRIED).all(axis=1)).support

    def thin(self, history: Outcomes) -> Flags:
        return (self.results(history) < ENOUGH_SUBJECTS) & self.is_learned

    def untested(self, history: Outcomes) -> Floats:
        """After this history, the chance (k,) that the subject is of a kind for which a treatment lacks evidence."""
        if not (self.untested_fails and self.failing_shares.any()):
            return np.zeros(len(history))
        shares = self.evidence.untested(self.profile, self._as_counted(history))
        return np.asarray(shares * (self.failing_shares > 0) * ~is_tried(history))

    def uncovered(self, history: Outcomes) -> dict[int, tuple[float, float]]:
        """The ends that the data allow for an untried treatment, where those lie apart.

        They are of its chance of the top level, or of its expected measurement. Where it was never tested, it may work
        for none of the subjects or for all.
        """
        ranges, untested = self.unidentified(history), self.untested(history)
        if len(wide := np.flatnonzero(untested >= _NOTABLE_SHARE).tolist()):
            belief = self.estimate(self.profile)
            if isinstance(belief, LevelBelief):
                figures = belief.predict(history[None])[0, :, -1]
                rises = untested
            else:
                assert isinstance(belief, SampledBelief)
                scale = self.evidence.schema.scale
                figures = mean_bounds(belief, (), history, scale, self.highest)[0].estimate
                rises = untested * (self.highest - self.lowest)
            for treatment in wide:
                low, high = ranges.get(treatment, (float(figures[treatment]),) * 2)
                ranges[treatment] = low, min(high + float(rises[treatment]), 1 if belief.tabulates else self.highest)
        return ranges

    def unidentified(self, history: Outcomes) -> dict[int, tuple[float, float]]:
        """The part of `uncovered` that is due to positivity violations."""
        if not self.violations:
            return {}
        belief = self.cautious(self.profile)
        if isinstance(belief, SampledBelief):
            scale = self.evidence.schema.scale
            (_, lows, highs), deviations = mean_bounds(belief, self.violations, history, scale, self.highest)
            is_wide = highs - lows > _NOTABLE_DEVIATIONS * deviations
        else:
            assert isinstance(belief, LevelBelief)
            _, lows, highs = (chances[:, -1] for chances in level_bounds(belief, history))
            is_wide = highs - lows >= NOTABLE_GAP
        wide = np.flatnonzero(is_wide & ~is_tried(history)).tolist()
        return {treatment: (float(lows[treatment]), float(highs[treatment])) for treatment in wide}

    def next_results(self, history: Histories) -> Floats:
        """Each treatment's results by level (k, m) straight after this history, under this subject's practice."""
        return self._next_results(self._treated_alike, history)

    def unselected(self, history: Histories) -> Floats:
        """Each treatment's results straight after this history, if they are from nearly all subjects just like this."""
        trials = self._next_results(self._alike, history).sum(axis=1)
        is_unselected = trials >= NEARLY_ALL * self._alike.having(history).weights.sum()
        return np.asarray(trials * is_unselected * np.isnan(self.profile.numbers).all())

    def counted_chances(self, history: Histories) -> Floats:
        """The top level's chances to hold against counts, which know a number only if it decides the practice."""
        profile, count = self.profile, len(self.profile.categories)
        places = np.arange(len(profile.unknown))
        kept = (places < count) | np.isin(places, self.evidence.strata.covariates)
        belief = self.estimate(
            replace(profile, numbers=np.where(kept[count:], profile.numbers, np.nan), blank=~profile.unknown & kept)
        )
        assert isinstance(belief, LevelBelief)
        return np.asarray(belief.predict(history[None])[0, :, -1])

    @cached_property
    def _alike(self) -> Records:
        return self.evidence.alike(self.profile)

    @cached_property
    def _treated_alike(self) -> Records:
        return self.evidence.treated_alike(self.profile)

    def _next_results(self, records: Records, history: Histories) -> Floats:
        trials, levels = records.next_trials(history), range(len(self.evidence.schema.scale.levels))
        return np.column_stack([records.weights @ (trials & (records.outcomes == level)) for level in levels])

    def _as_counted(self, history: Outcomes) -> Histories:
        """Of measurements, only the best one's range counts. Hardly anyone shares all, and no model needs that."""
        scale = self.evidence.schema.scale
        if scale.continuous:
            history = np.where(np.arange(len(history)) == np.nan_to_num(history, nan=-np.inf).argmax(), history, np.nan)
        return scale.levels_of(history)

    def _counts(self, history: Outcomes) -> tuple[int, Ints]:
        levels = self._as_counted(history)
        if (key := levels.tobytes()) not in self._counted:
            records = self._alike.having(levels)
            self._counted[key] = records.support, records.count_groups(records.outcomes != UNTRIED)[0]
        return self._counted[key]
