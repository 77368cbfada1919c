"""Steps 1 and 2: the table, and how it is read."""

import json
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import trynext
from trynext.app.limits import MOST_CODES
from trynext.app.stored import Stored
from trynext.messages.display import counted
from trynext.messages.errors import InputError

if TYPE_CHECKING:
    from trynext.data.scale import Scale

_EXAMPLE_SUBJECTS = 2_000


def write_example(data: Stored) -> None:
    """Without the age group, which would make the report several times slower."""
    trynext.HospitalWorld().log(_EXAMPLE_SUBJECTS, seed=0).to_frame("long").drop("age_group").write_csv(data.path)


def sheets(data: Stored) -> list[str]:
    """What there is to choose from: a workbook's sheets, an archive's tables or R's data frames."""
    from trynext.data.options import ReadOptions
    from trynext.data.request import Request
    from trynext.data.sources.containers import open_source

    request = Request(ReadOptions())
    with suppress(InputError):
        open_source(data, request)
    return request.notes.sheets


def first_rows(data: Stored, opening: dict[str, Any]) -> dict[str, Any]:
    from trynext.data.preview import preview

    return asdict(preview(data, opening))


def cells(data: Stored, reading: dict[str, Any]) -> dict[str, Any]:
    from trynext.app.tasks.cells import cells_of

    return cells_of(data, reading)


def understood(data: Stored, reading: dict[str, Any]) -> dict[str, Any]:
    """The cohort's names, or else the codes that the user has yet to explain."""
    from trynext.data.reading.hints import UnknownCodes
    from trynext.data.rules import has_antibiotics

    try:
        cohort = cohort_of(data, reading)
    except UnknownCodes as error:
        codes = error.codes[:MOST_CODES]
        return {"unknown": {"message": str(error), "codes": codes, "all": len(error.codes), "levels": error.levels}}
    schema = cohort.schema
    counts = (len(cohort), "subject"), (len(schema.treatments), "treatment"), (cohort.results, "result")
    return {
        "summary": ", ".join(counted(*count) for count in counts),
        "treatments": schema.treatments,
        "covariates": schema.covariates,
        "scale": described(schema.scale),
        "has_antibiotics": has_antibiotics(schema),
    }


def checked(data: Stored, reading: dict[str, Any]) -> dict[str, Any]:
    found = trynext.check(cohort_of(data, reading))
    sections = [section._asdict() | {"sentences": list(map(str, section.sentences))} for section in found.sections()]
    for section in sections:
        section["rows"] = [list(map(str, row)) for row in section["rows"]]
    return {"check": found.to_dict(), "facts": found.facts, "sections": sections}


def described(scale: "Scale") -> dict[str, Any]:
    return {
        "text": scale.describe(),
        "levels": () if scale.continuous else scale.levels,
        "takes_numbers": scale.takes_any_number,
        "is_susceptibility": scale.is_susceptibility,
    }


def cohort_of(data: Stored, reading: dict[str, Any]) -> "trynext.Cohort":
    return _cohort(data, json.dumps(reading))


@lru_cache(maxsize=1)
def _cohort(data: Stored, reading: str) -> "trynext.Cohort":
    from trynext.data.rules import RulesText

    arguments = json.loads(reading)
    rules: Any = [one if isinstance(one, str) else RulesText(**one) for one in arguments.pop("rules", ())]
    return trynext.read(data, rules=rules, **arguments)
