"""Telling a long table under unusual column names from a wide one. A guess is only ever offered, never used."""

import re
import shlex

import numpy as np

from trynext.data.column import Column
from trynext.data.inference import kind_of
from trynext.data.outcomes import Outcomes
from trynext.data.text import fold
from trynext.errors import InputError, listed

_SUBJECT = re.compile(r"id$|subject|patient|person|isolate|sample|specimen|accession|culture|instance|problem|mrn")
_TREATMENT = re.compile(
    r"(treatment|trt|drug|antibiotic|antimicrobial|abx|agent|medication|therapy|arm|action|option|solver|algorithm)"
    r"s?([ _.-]?(name|code|id))?$"
)
_OUTCOME = re.compile(r"outcome|result|resp|interpretation|phenotype|success|score|value|runtime")


def refuse_long_table(columns: list[Outcomes], fitting: list[Outcomes], subject: Column | None) -> None:
    """Ask for the three flags if a table without a treatment column seems to hold one result in each row.

    Of the remaining `columns`, the `fitting` ones could hold outcomes.
    """
    interpreted = [each for each in fitting if kind_of([each]) == "susceptibility"]
    if len(interpreted) > 1 or len(columns) + (subject is not None) < 3:
        return
    treatment = next((each.column for each in columns if _TREATMENT.match(fold(each.column.name))), None)
    named = [each for each in columns if treatment and _OUTCOME.search(fold(each.column.name))]
    alone = fitting if len(fitting) == 1 and (treatment or kind_of(fitting) != "numbers") else []
    outcomes = interpreted or named or alone
    if not outcomes:
        return
    outcome = outcomes[0].column
    others = [each.column for each in columns if each.column not in (treatment, outcome)]
    # Of a patient and an isolate, the isolate is the subject.
    identifiers = [column for column in others if _SUBJECT.search(fold(column.name))]
    subject = subject or max(identifiers, key=lambda column: np.count_nonzero(column.counts), default=None)
    parts = {"--subject": subject, "--treatment": treatment, "--outcome": outcome}
    flags = " ".join(f"{flag} {shlex.quote(column.name) if column else 'COLUMN'}" for flag, column in parts.items())
    source = columns[0].table.source
    raise InputError(
        f"{source.name} seems to hold one result in each row, so name its columns, perhaps with {flags}. They are "
        f"{listed([name for name in source.header if name], 20)}. If it has a column for each treatment instead, "
        "name those with --treatments."
    )
