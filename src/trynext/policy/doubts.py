"""The reasons to doubt one step of the advice. Each keeps its figures, so that a report can hide the small ones."""

from dataclasses import dataclass

from trynext.messages.display import amount, counted, percent

# A stop with a chance of better above this carries a warning.
LIKELY = 0.5


class Doubt:
    """Its `str` is the warning for the analyst."""


@dataclass(frozen=True)
class LikelyMiss(Doubt):
    chance: float

    def __str__(self) -> str:
        return (
            "The policy stops here, though something untried is likelier than not to be better "
            f"({percent(min(self.chance, 0.9999))})."
        )


@dataclass(frozen=True)
class Scarcity(Doubt):
    """Few `subjects` matched the case or, if a `treatment` is named, were of its kind and had a result for that."""

    subjects: int
    treatment: str | None = None

    def __str__(self) -> str:
        return self.told_of(
            f"Only {counted(self.subjects, 'training subject')}" if self.subjects else "No training subject"
        )

    def told_of(self, who: str) -> str:
        if self.treatment is None:
            return f"{who} matched this case, so the advice rests mostly on the model."
        return f"{who} of this kind had a result for {self.treatment!r}, so its chances rest mostly on the model."


@dataclass(frozen=True)
class Pooling(Doubt):
    """With the subject's category unknown, `treatment` would be left out for this `share` of those pooled."""

    treatment: str
    share: float
    counts_as_failing: bool

    def __str__(self) -> str:
        return self.told_of(f"{percent(self.share)} of such training subjects")

    def told_of(self, who: str) -> str:
        effect = "count it as not working for them" if self.counts_as_failing else "may not hold"
        return (
            f"{self.treatment!r} lacks evidence for the categories of {who}, and this subject's is not known. "
            f"Its chances {effect}."
        )


@dataclass(frozen=True)
class Blindness(Doubt):
    """`untried` was hardly ever tried `where` some results hold, which leaves a range for the advised `treatment`."""

    untried: str
    where: str
    treatment: str
    low: float
    high: float

    def __str__(self) -> str:
        return (
            f"{self.untried!r} was hardly ever tried where {self.where}, so the chance that {self.treatment!r} reaches "
            f"the best level here may be anywhere from {percent(self.low)} to {percent(self.high)}."
        )


@dataclass(frozen=True)
class Extrapolation(Doubt):
    """The `result` of a treatment lies outside all the training measurements, which run from `low` to `high`."""

    treatment: str
    result: float
    low: float
    high: float

    def __str__(self) -> str:
        return (
            f"The result of {self.treatment!r}, {amount(self.result)}, lies outside the training range, "
            f"{self.low:g} to {self.high:g}. Check its units."
        )


@dataclass(frozen=True)
class Disagreement(Doubt):
    chains: int
    what: str
    low: float
    high: float

    def __str__(self) -> str:
        return (
            f"The model's {self.chains} chains disagree on {self.what}, from {percent(self.low)} to "
            f"{percent(self.high)}, so a fit with another seed may advise otherwise."
        )


@dataclass(frozen=True)
class Contradiction(Doubt):
    """The model's `chance` of the best level, against its `rate` in this many `trials`."""

    treatment: str
    chance: float
    rate: float
    trials: float

    def __str__(self) -> str:
        return self.told_of(f"{percent(self.rate)} of the {self.trials:,.0f}")

    def told_of(self, who: str) -> str:
        return (
            f"The model gives {self.treatment!r} a chance of {percent(self.chance)} for subjects of this kind, but it "
            f"reached the best level for {who} who had it after these results. Either the model is wrong here, or "
            "those who had it differ from the rest."
        )
