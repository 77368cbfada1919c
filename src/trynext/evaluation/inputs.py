"""The data that an evaluation is given."""

from typing import Any

import numpy as np

from trynext.data.cohort import Cohort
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
