"""The antibiotics that were given in each admission, from the ICU's input events or from the prescriptions."""

from collections.abc import Sequence

import polars as pl

from trynext.messages.errors import InputError
from trynext.studies.mimic.covariates import MIMIC_III
from trynext.studies.mimic.drug_names import ingredients, mention_pattern, why_not_systemic, words
from trynext.studies.mimic.tables import Folder, integer

INPUT_EVENTS, PRESCRIPTIONS = "inputevents", "prescriptions"


def antibiotics_given(
    folder: Folder, release: str, source: str, admissions: pl.Series, drugs: Sequence[str]
) -> tuple[pl.DataFrame, dict[str, int]]:
    """`hadm_id`, `treatment` and its first `start`, in these admissions. Other antibiotics have a null treatment.

    Also the number of rows left out because they treat no systemic infection, by reason.
    """
    read = _input_events if source == INPUT_EVENTS else _prescriptions
    rows = read(folder, release, integer("hadm_id").is_in(admissions.implode()), drugs)
    left_out = dict(sorted(rows["left_out"].drop_nulls().value_counts().rows()))
    rows = rows.filter(pl.col("left_out").is_null())
    return rows.group_by(integer("hadm_id"), "treatment").agg(pl.col("start").min()), left_out


def _prescriptions(folder: Folder, release: str, wanted: pl.Expr, drugs: Sequence[str]) -> pl.DataFrame:
    table = folder.table("prescriptions")
    start = "startdate" if release == MIMIC_III else "starttime"
    names = ["drug", *table.columns.keys() & {"drug_name_generic"}]
    _, unlisted = _by_ingredients(drugs)
    wanted &= pl.any_horizontal(pl.col(names).str.contains(mention_pattern(unlisted)))  # to hold fewer rows
    rows = _antibiotics(table.read(["hadm_id", start, "route", *names], wanted), names, drugs)
    return rows.with_columns(start=table.times(rows[start]))


def _input_events(folder: Folder, release: str, wanted: pl.Expr, drugs: Sequence[str]) -> pl.DataFrame:
    advice = " To take the drugs from the prescriptions instead, use --source prescriptions."
    table = folder.table("inputevents_mv" if release == MIMIC_III else "inputevents", advice)
    items = folder.table("d_items", advice).read(["itemid", "label"])
    # Input events are infusions, and have no route of their own.
    items = _antibiotics(items.select(integer("itemid"), "label", route=pl.lit("IV")), ["label"], drugs)
    columns = ["hadm_id", "starttime", "itemid", "statusdescription"]
    wanted &= integer("itemid").is_in(items["itemid"].implode())
    wanted &= pl.col("statusdescription").str.to_lowercase().ne_missing("rewritten")
    if release == MIMIC_III or "cancelreason" in table.columns:  # later releases of MIMIC-IV lack the column
        columns.append("cancelreason")
        wanted &= integer("cancelreason").fill_null(0) == 0
    rows = table.read(columns, wanted)
    return rows.with_columns(integer("itemid"), start=table.times(rows["starttime"])).join(items, on="itemid")


def _antibiotics(rows: pl.DataFrame, names: list[str], drugs: Sequence[str]) -> pl.DataFrame:
    """The rows that name an antibiotic, with the chosen drug that it is, if any, as `treatment`.

    `left_out` has the reason why a row treats no systemic infection. Of the columns `names`, the first that
    names an antibiotic counts.
    """
    chosen, unlisted = _by_ingredients(drugs)
    keys = ["route", *names]
    rows = rows.with_columns(pl.col(keys).fill_null(""))
    found = []
    for route, *spellings in rows.select(keys).unique().iter_rows():
        contents = next(filter(None, (ingredients(spelling, unlisted) for spelling in spellings)), None)
        if contents:
            found.append((route, *spellings, chosen.get(contents), why_not_systemic(" ".join(spellings), route)))
    schema = dict.fromkeys([*keys, "treatment", "left_out"], pl.String)
    return rows.join(pl.DataFrame(found, schema, orient="row"), on=keys)


def _by_ingredients(drugs: Sequence[str]) -> tuple[dict[frozenset[str], str], set[str]]:
    """The drugs by their ingredients, and the words of those that our list of antibacterials lacks."""
    chosen: dict[frozenset[str], str] = {}
    unlisted = {word for drug in drugs if not ingredients(drug) for word in words(drug)}
    for drug in drugs:
        if (first := chosen.setdefault(ingredients(drug, unlisted), drug)) != drug:
            raise InputError(f"{first!r} and {drug!r} are the same drug to the pharmacy. Choose one.")
    return chosen, unlisted
