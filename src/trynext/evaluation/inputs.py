"""The data that an evaluation is given."""

import os
from typing import Any

import numpy as np

from trynext.data.cells.text import fold
from trynext.data.cohort import Cohort
from trynext.data.guidelines.table import Guideline
from trynext.data.options import ReadOptions
from trynext.data.request import Request
from trynext.messages.errors import InputError
from trynext.messages.notice import Count, Notice
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.policy.search_policy import SearchPolicy, advisor_of


def read_for(policy: SearchPolicy, data: Any, **options: Any) -> Cohort:
    """A cohort as it is, or a file or frame read as the policy's training data were but for `options`."""
    fitted = advisor_of(policy).fitted
    if not isinstance(data, Cohort):
        from trynext.data.read import read_unaligned

        return read_unaligned(data, fitted.schema, fitted.options, **options)
    return _as_it_is(data, options)


def read_for_guideline(guideline: Guideline, data: Any, **options: Any) -> Cohort:
    """Unless `options` name the covariates, they are the columns that the guideline and the data both have."""
    if isinstance(data, Cohort):
        return _as_it_is(data, options)
    from trynext.data.read import read
    from trynext.data.sources.containers import open_source

    # Standard input can be read only once.
    if options.get("covariates") is None and not (isinstance(data, str | os.PathLike) and str(data) == "-"):
        columns = open_source(data, Request(ReadOptions.of(**options))).places
        options["covariates"] = [name for name in guideline.conditions if fold(name) in columns] or None
    return read(data, **options)


def _as_it_is(data: Cohort, options: dict[str, Any]) -> Cohort:
    if options:
        raise InputError(
            f"A cohort is read already, so {next(iter(options))!r} has no effect. Pass it to trynext.read."
        )
    if not len(data):
        raise InputError("The cohort has no subjects to evaluate the policy on.")
    return data


def size_warnings(cohort: Cohort) -> list[str]:
    groups = len(np.unique(cohort.groups))
    if groups >= ENOUGH_SUBJECTS:
        return []
    return [
        Notice(
            "With only {subjects}, the intervals are rough.",
            subjects=Count(groups, "subject" if groups == len(cohort) else "group"),
        )
    ]
