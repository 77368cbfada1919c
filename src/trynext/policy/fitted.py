"""All that fitting gives, which policies with different settings share, and the way from it to a subject's plan."""

from dataclasses import dataclass, field

import numpy as np

from trynext.arrays import Flags
from trynext.data.options import ReadOptions
from trynext.data.schema import Profile, Schema
from trynext.errors import InputError
from trynext.models.belief import Belief
from trynext.models.model import FittedModel
from trynext.models.records import Practice
from trynext.planning.plan import Plan
from trynext.planning.search import Search
from trynext.policy.cache import Cache
from trynext.policy.settings import Settings
from trynext.policy.training import Training

NOTHING_LEFT = (
    "No treatment is left to advise: each one is excluded, or has no result among training subjects like this one "
    "(see --allow-unobserved)."
)


@dataclass(frozen=True, eq=False)
class Fitted:
    schema: Schema
    options: ReadOptions
    model: FittedModel
    training: Training
    _beliefs: Cache[Belief] = field(default_factory=Cache, repr=False)

    @property
    def is_learned(self) -> bool:
        """A known mixture owes nothing to the training subjects, so it needs no evidence from them."""
        return self.model.name != "known"

    def key(self, profile: Profile) -> bytes:
        """Equal for subjects whom neither the model, the baselines nor the rule of evidence can tell apart."""
        return profile.categories.tobytes() + self.model.key(self.training.known_part(profile))

    def with_evidence(self, settings: Settings, profile: Profile) -> Flags:
        """The treatments that may be advised for such a subject."""
        allowed = np.ones(len(self.schema.treatments), bool)
        if not settings.allow_unobserved and self.is_learned:
            for treatments in self.training.unobserved(profile).values():
                allowed &= ~treatments
        return allowed

    def plan(self, settings: Settings, profile: Profile, allowed: Flags | None = None) -> Plan:
        """A new plan. The model's part of the work is kept, so the same profile under another δ costs little."""
        allowed = self.with_evidence(settings, profile) if allowed is None else allowed
        if not allowed.any():
            raise InputError(NOTHING_LEFT)
        profile = self.training.known_part(profile)
        search = Search(
            self._beliefs.get(self.model.key(profile), lambda: self.model.belief(profile)),
            np.array(self.schema.scale.values, np.float64),
            allowed,
            settings.costs,
            settings.rule,
            Practice(self.training.records, profile.categories),
            settings.max_trials,
            settings.penalty or 0.0,
        )
        return settings.planner(search)
