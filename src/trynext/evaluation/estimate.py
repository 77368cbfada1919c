"""A figure with its 95% interval."""

from typing import NamedTuple


class Estimate(NamedTuple):
    estimate: float
    low: float
    high: float

    def to_dict(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._asdict().items()}

    def text(self, style: str = ".2f") -> str:
        """Such as "1.43 (1.35 to 1.51)". `style` is a format specification."""
        return f"{self.estimate:{style}} ({self.low:{style}} to {self.high:{style}})"

    def points(self) -> str:
        """A difference of shares, such as "+1.2 points (-0.4 to +2.8)"."""
        return "{:+z.1f} points ({:+z.1f} to {:+z.1f})".format(*(100 * value for value in self))
