"""What was read, dropped and given, as the page may tell it."""

from collections.abc import Sequence

import numpy as np

from trynext.data.cohort import Change, Cohort
from trynext.data.schema import UNTRIED
from trynext.evaluation.checks.check_result import Check
from trynext.evaluation.estimate import Estimate
from trynext.evaluation.evaluate_result import REPLAY
from trynext.evaluation.use import QuotaUse
from trynext.messages.display import counted
from trynext.messages.notice import Name, Names, Notice, Public
from trynext.report.disclosure import from_shown_figures
from trynext.report.privacy import in_fives, is_small, rounded_share


def facts(cohort: Cohort, checked: Check, groups: int) -> list[tuple[str, str]]:
    """Rows and results are rounded, and categories are not counted, since a subtraction would find the rare ones."""
    lines, schema = dict(checked.facts), cohort.schema
    if reading := cohort.reading:
        lines["Read"] = ", ".join([f"about {round(reading.rows, -1):,} rows", *reading.form])
    grouped = "" if cohort.group_labels is None else f" in {counted(groups, 'group')}"
    lines["Subjects"] = f"{len(cohort):,}{grouped}, with about {round(cohort.results, -1):,} results"
    # The lowest and the highest are single subjects' results.
    without_ends = {"Outcomes": schema.scale.describe(), "Costs": "as paid for each trial"}
    lines |= {label: text for label, text in without_ends.items() if label in lines}
    lines["Covariates"] = ", ".join([*schema.categorical, *(f"{name} (numeric)" for name in schema.numeric)]) or "none"
    return list(lines.items())


def recorded_use(cohort: Cohort, quotas: Sequence[QuotaUse], groups: int) -> dict[str, Estimate]:
    """The share who got each treatment, and any of each quota's. Only an ordered log tells what was given."""
    if cohort.steps is None:
        return {}
    names, tried = cohort.schema.treatments, cohort.steps != UNTRIED
    sets = {name: (name,) for name in names} | {quota.name: quota.treatments for quota in quotas}
    shares = {name: float(tried[:, np.isin(names, own)].any(axis=1).mean()) for name, own in sets.items()}
    return {
        name: rounded_share(Estimate(share, share, share), len(cohort), groups / len(cohort), REPLAY)
        for name, share in shares.items()
    }


def shown_changes(cohort: Cohort) -> dict[str, list[str]]:
    """Even to name a change would tell that somebody had it."""
    reading = cohort.reading
    every = {"Dropped": reading.dropped, "Recoded": reading.recoded} if reading else {}
    return {label: list(filter(None, map(_change_text, changes))) for label, changes in every.items()}


def names_in_shown_changes(cohort: Cohort) -> set[str]:
    changes = (*cohort.reading.dropped, *cohort.reading.recoded) if cohort.reading else ()
    notices = [change.what for change in changes if isinstance(change.what, Notice) and _change_text(change)]
    figures = [figure for notice in notices for figure in notice.figures.values()]
    listed = {name for figure in figures if isinstance(figure, Names) for name in figure.shown}
    return listed | {figure for figure in figures if isinstance(figure, Name)}


def _change_text(change: Change) -> str | None:
    if isinstance(change.what, Public):
        return str(change)
    return None if is_small(change.count) else f"{from_shown_figures(change.what)}: about {in_fives(change.count):,}"
