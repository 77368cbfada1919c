"""The claims about training size. A change is from the smallest training set to the largest."""

from collections.abc import Iterator

from trynext.numerics.arrays import Floats
from trynext.studies.reproduce.claims.judging import MARGINS, Claim, Runs, all_of, size_of
from trynext.studies.reproduce.design import Design, Tables
from trynext.studies.reproduce.experiments.sample_size import SETTINGS

_METHODS = [f"{name}_{suffix}" for suffix in "HF" for name in ("CDP", "CG", "NDP")]
_CONSTRAINED = ("CDP_H", "CG_H", "CDP_F", "CG_F")


def sample_size(tables: Tables, design: Design) -> Iterator[Claim]:
    runs = Runs(tables["runs"])
    fewest, *_, most = design.size.training_sizes

    def change(measure: str, method: str) -> Floats:
        return runs.mean(measure, method=method, subjects=most) - runs.mean(measure, method=method, subjects=fewest)

    def moves_more(measure: str, first: str, second: str) -> tuple[str, Floats]:
        return f"{measure}, {first} − {second}", size_of(change(measure, first)) - size_of(change(measure, second))

    yield Claim(
        "With much data, all algorithms converge to comparable points",
        "Section 6.1",
        f"The widest gaps among the six methods at {most:,} subjects are within the margins",
        runs.alike("method", _METHODS, subjects=most),
    )
    yield Claim(
        "With little data, they vary significantly",
        "Section 6.1",
        f"A gap at {fewest} subjects is beyond its margin",
        runs.alike("method", _METHODS, subjects=fewest).negated(),
    )
    for method in _CONSTRAINED:
        yield Claim(
            f"{method} improves on both measures as the training set grows",
            "Section 6.1, Appendix C.1",
            "Efficacy rises and trials fall",
            all_of(
                [
                    runs.positive("efficacy", change("efficacy", method)),
                    runs.negative("trials", change("trials", method)),
                ]
            ),
        )
    for method in ("NDP_H", "NDP_F"):
        yield Claim(
            f"For {method}, more data cuts the trials, at a small expense in efficacy",
            "Section 6.1, Appendix C.1",
            "Both fall. How small is not judged",
            all_of(runs.negative(measure, change(measure, method)) for measure in MARGINS),
        )
    for suffix in "HF":
        yield Claim(
            f"NDP_{suffix} is more sensitive to the amount of data than CDP_{suffix} and CG_{suffix}",
            "Section 6.1",
            "Its change in trials, which is the paper's evidence, is larger in size than theirs",
            all_of(runs.positive(*moves_more("trials", f"NDP_{suffix}", f"{name}_{suffix}")) for name in ("CDP", "CG")),
        )
    misses = {method: 1 - runs.curves("efficacy", method=method) for method in _CONSTRAINED}
    yield Claim(
        "For CDP and CG, δ keeps its meaning whatever the sample",
        "Section 6.1",
        f"A weak form: the overall share of misses is at most δ = {SETTINGS['CDP']}, at the size where it is largest",
        all_of(
            runs.between(method, by_size[:, by_size.mean(axis=0).argmax()], high=SETTINGS["CDP"])
            for method, by_size in misses.items()
        ),
    )
    for suffix in "HF":
        yield Claim(
            f"CG_{suffix} is less sensitive to sample size than CDP_{suffix}",
            "Section 7",
            "Its changes are smaller in size, on both measures",
            all_of(runs.negative(*moves_more(measure, f"CG_{suffix}", f"CDP_{suffix}")) for measure in MARGINS),
        )
