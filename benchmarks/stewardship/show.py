"""The findings as Markdown tables and as one figure."""

from collections.abc import Mapping

import numpy as np
from matplotlib.ticker import PercentFormatter

from benchmarks.stewardship.curves import BY_CATEGORY, BY_LOT, POLICY, SHORT_LISTS, WHOLE_LISTS, Findings
from benchmarks.stewardship.rivals import Results
from benchmarks.tables import markdown
from trynext.numerics.arrays import Floats, Ints
from trynext.plotting import image_bytes, new_figure, series_style

_METHODS = (POLICY, WHOLE_LISTS, SHORT_LISTS, BY_LOT, BY_CATEGORY)
# A narrower axis would make noise look like a difference.
_LEAST_SPANS = {"trials": 0.1, "covered": 0.02}


def tables(findings: Mapping[str, Findings]) -> str:
    """A rival's difference from trynext is in brackets, with its paired standard error. Bold is over two of those."""
    searches, first_choices, sizes = [], [], []
    for name, (study, *curves) in findings.items():
        groups = study.held_out.groups
        sizes.append(f"{name}: {len(study.training):,} to fit and {len(groups):,} held out.")
        for rows, by_quota, cell in zip((searches, first_choices), curves, (_search, _first_choice), strict=True):
            for quota, found in by_quota.items():
                own, *rivals = found.values()
                use = f"{own.used.mean():.1%} ± {100 * _error(own.used, groups):.1f}" if own else "refused"
                cells = [cell(own, None, groups), *(cell(rival, own, groups) for rival in rivals), ""]
                rows.append([name, f"{quota:.0%}", use, *cells[:3]])
    start = ("Data", "Quota", "Use")
    return "\n\n".join(
        [
            " ".join(sizes),
            markdown((*start, "Trials; efficacy", WHOLE_LISTS, SHORT_LISTS), searches),
            markdown((*start, "Coverage", BY_LOT, BY_CATEGORY), first_choices),
        ]
    )


def _search(found: Results | None, own: Results | None, groups: Ints) -> str:
    if found is None:
        return "none"
    gap = _gap(found.trials - own.trials, groups, ".3f", -1) if own else ""
    return f"{found.trials.mean():.3f}{gap}; {found.found.mean():.1%}"


def _first_choice(found: Results | None, own: Results | None, groups: Ints) -> str:
    assert found is not None
    return f"{found.covered.mean():.1%}" + (_gap(100 * (found.covered - own.covered), groups, ".1f", 1) if own else "")


def _gap(differences: Floats, groups: Ints, style: str, better: int) -> str:
    mean, error = differences.mean(), _error(differences, groups)
    text = f"{mean:+z{style}} ± {error:{style}}"
    return f" (**{text}**)" if better * mean > 2 * error + 1e-9 else f" ({text})"


def _error(values: Floats, groups: Ints) -> float:
    """The standard error of the mean, with each patient's cultures as one draw."""
    return float(np.linalg.norm(np.bincount(groups, values - values.mean())) / len(values))


def figure(findings: Mapping[str, Findings]) -> bytes:
    with new_figure(3.4 * len(findings) + 0.4, 6) as drawn:
        axes, lines = drawn.subplots(2, len(findings), sharex=True, squeeze=False), {}
        for (above, below), (name, found) in zip(axes.T, findings.items(), strict=True):
            for ax, curves, field in ((above, found.searches, "trials"), (below, found.first_choices, "covered")):
                for place, method in enumerate(_METHODS):
                    if points := {quota: own for quota, methods in curves.items() if (own := methods.get(method))}:
                        means, style = [getattr(one, field).mean() for one in points.values()], series_style(place)
                        (lines[method],) = ax.plot(
                            list(points),
                            means,
                            markersize=9 if place else 5,
                            mfc="none" if place else None,
                            zorder=9 - place,
                            **style,
                        )
                middle, span = np.mean(ax.get_ylim()), max(np.ptp(ax.get_ylim()), _LEAST_SPANS[field])
                ax.set_ylim(middle - span / 2, middle + span / 2)
            above.set_title(name)
            below.set_xlabel("Quota on the reserved drugs")
            below.xaxis.set_major_formatter(PercentFormatter(1, 0))
            below.yaxis.set_major_formatter(PercentFormatter(1, 1))
        axes[0, 0].set_ylabel("Trials per subject")
        axes[1, 0].set_ylabel("Coverage with one trial")
        drawn.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=3)
    return image_bytes(drawn)
