"""One offline page for the people who decide on a protocol."""

import os
import textwrap
from contextlib import nullcontext
from dataclasses import dataclass, field

from trynext.data import ruled
from trynext.data.cohort import Cohort, require_cohort
from trynext.data.guidelines.table import Guideline
from trynext.evaluation.checks.check import check
from trynext.evaluation.comparing.compare_result import Comparison
from trynext.evaluation.evaluate import evaluate
from trynext.evidence.evidence import Evidence
from trynext.evidence.recency import for_the_present
from trynext.messages.display import html_table, text_table
from trynext.messages.errors import InputError
from trynext.policy.search_policy import SearchPolicy, advisor_of, lock_of
from trynext.report.cautions import page_warnings, public_names
from trynext.report.headline import Finding
from trynext.report.privacy import FEWEST_FOR_A_RATE
from trynext.report.record import recorded_use
from trynext.report.render import Material, render
from trynext.report.sweep import sweep
from trynext.runtime.files import write_file
from trynext.runtime.threads import serial_arithmetic

__all__ = ["Report", "make_report", "report"]

_FOLDS, _WIDTH = 5, 100
# On smaller tables, the linear algebra's threads only spin on the cores that the sampler needs.
_STATES_WORTH_THREADS = 100_000


@dataclass(frozen=True, repr=False)
class Report:
    """The page that `make_report` makes, with what stands behind it.

    The page hides small counts. `policy`, `comparison` and `warnings` do not, so they are for the analyst alone.

    Attributes
    ----------
    html : str
        The whole page.
    finding : str
        Its opening sentence. Print the report for the figures beside it.
    policy : SearchPolicy
        The fitted policy whose advice it shows.
    comparison : Comparison
        The cross-validation behind its figures.
    warnings : list of str
        Those of the comparison, the fit and the check of the data.

    Examples
    --------
    >>> cohort = trynext.TraitWorld(seed=0, treatments=2).panel(100, seed=0)
    >>> report = trynext.make_report(cohort, trynext.SearchPolicy("smoothed"), simulated=True)
    >>> report.policy.is_fitted, "</html>" in report.html
    (True, True)
    """

    html: str
    finding: str
    policy: SearchPolicy
    comparison: Comparison
    warnings: list[str]
    _shown: Finding | None = field(default=None, compare=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one file, which opens in a browser with no network.

        Parameters
        ----------
        path : path
            The file to write. One that exists is replaced.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        >>> cohort = trynext.TraitWorld(seed=0, treatments=2).panel(100, seed=0)
        >>> trynext.make_report(cohort, trynext.SearchPolicy("smoothed"), simulated=True).save("report.html")
        """
        write_file(path, self.html)

    def to_dict(self) -> dict[str, object]:
        """The finding, the comparison and the warnings, in JSON's types."""
        return {"finding": self.finding, "comparison": self.comparison.to_dict(), "warnings": list(self.warnings)}

    def __str__(self) -> str:
        finding = self._shown or Finding(self.comparison)
        sentence, evidence = (textwrap.fill(text, _WIDTH) for text in (self.finding, finding.evidence))
        return "\n\n".join([sentence, text_table(*finding.table), evidence])

    def __repr__(self) -> str:
        return f"<Report: {self.finding}>"

    def _repr_html_(self) -> str:
        finding = self._shown or Finding(self.comparison)
        return html_table(*finding.table, self.finding, [finding.evidence, *self.warnings])


def make_report(
    cohort: Cohort,
    policy: SearchPolicy | None = None,
    *,
    guideline: Guideline | None = None,
    simulated: bool = False,
    command: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Report:
    """Cross-validate a policy's settings, and make one offline page for the people who decide on a protocol.

    Parameters
    ----------
    cohort : Cohort
        The subjects.
    policy : SearchPolicy, optional
        A fitted policy gives its own advice and certificate. One that is not fitted gives the settings, and a copy
        is fitted here.
    guideline : Guideline, optional
        The guideline in use, from `read_guideline`. The page holds the policy against it.
    simulated : bool
        Whether to label the data as simulated.
    command : str, optional
        Text that the page prints, as it stands, as what made it.
    jobs : int
        The number of processes, or -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then cross-validate.

    Returns
    -------
    Report

    Raises
    ------
    InputError
        If the cohort is too small to hide small counts or does not fit the policy, the planner is a baseline, or
        a quota cannot be met.

    Examples
    --------
    >>> cohort = trynext.TraitWorld(seed=0, treatments=2).panel(100, seed=0)
    >>> report = trynext.make_report(cohort, trynext.SearchPolicy("smoothed"), simulated=True)
    >>> report.comparison.subjects
    100
    """
    require_cohort(cohort, "make_report")
    if not isinstance(policy, SearchPolicy | None):
        raise InputError(f"Expected a SearchPolicy, not a {type(policy).__name__}. trynext.load opens a policy file.")
    policy = policy or SearchPolicy()
    if policy.is_fitted:
        cohort = ruled.aligned(cohort, advisor_of(policy).fitted.schema)
    cohort = ruled.counted(cohort)
    if len(cohort) < FEWEST_FOR_A_RATE:
        raise InputError(
            f"A report hides small counts, so it needs at least {FEWEST_FOR_A_RATE} subjects, and the data have "
            f"{len(cohort)}. `trynext check` describes data of any size."
        )
    evidence = Evidence.of(_present(cohort, policy)) if policy.is_fitted else None
    if not policy.is_fitted:
        policy = policy.with_settings().fit(cohort)
    advisor = advisor_of(policy)
    if advisor.settings.plans.is_baseline:
        raise InputError(
            f"The planner {advisor.settings.planner_name!r} is a baseline that a report holds the policy against. "
            "Choose another planner."
        )

    scale = cohort.schema.scale
    is_large = not scale.continuous and len(scale.levels) ** len(cohort.schema.treatments) >= _STATES_WORTH_THREADS
    with nullcontext() if is_large else serial_arithmetic():
        return fitted_report(
            cohort, evidence or advisor.fitted.evidence, policy, simulated, command, _FOLDS, jobs, scheduler, guideline
        )


def _present(cohort: Cohort, policy: SearchPolicy) -> Cohort:
    fading = advisor_of(policy).fitted.training.fading
    return for_the_present(cohort, fading and fading.half_life, policy.random_state)[0]


def fitted_report(
    cohort: Cohort,
    evidence: Evidence,
    policy: SearchPolicy,
    simulated: bool,
    command: str | None,
    folds: int,
    jobs: int = 1,
    scheduler: str | None = None,
    guideline: Guideline | None = None,
) -> Report:
    """`make_report` for a fitted policy, and a large enough cohort in its schema, whose `evidence` that is."""
    advisor, swept = advisor_of(policy), sweep(cohort, policy, folds, jobs, scheduler, guideline)
    direct = None if advisor.fitted.training.saw(cohort) else evaluate(policy, cohort)
    comparison, checked, groups = swept.comparison, check(cohort), evidence.records.support
    present = _present(cohort, policy)
    shown = swept.private(groups if cohort.dates is None else round(groups * comparison.subjects / len(present)))
    finding = Finding(shown.comparison, recorded_use(present, comparison.policy.quotas, groups))
    warnings = list(dict.fromkeys([*comparison.warnings, *policy.warnings, *checked.warnings]))
    names = public_names(cohort, evidence, advisor.fitted.model.name, advisor.settings.planner_name)
    cautions = page_warnings(finding.comparison, evidence, checked.stationarity, warnings, names)
    # The answer to a guideline is a table like it.
    table = policy.protocol().rows() if guideline and groups >= FEWEST_FOR_A_RATE else []
    with lock_of(policy):
        html = render(
            Material(
                present, evidence, policy, shown, finding, checked, direct, cautions, simulated, command, cohort, table
            )
        )
    return Report(html, str(finding), policy, comparison, warnings, finding)


report = make_report  # its released name
