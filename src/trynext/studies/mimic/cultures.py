"""Susceptibility results from the microbiology table."""

from collections.abc import Callable, Hashable, Sequence

import polars as pl

from trynext.messages.errors import unknown
from trynext.studies.mimic.covariates import MIMIC_III
from trynext.studies.mimic.drug_names import ingredients
from trynext.studies.mimic.tables import Folder

ORGANISMS = ("ESCHERICHIA COLI", "KLEBSIELLA PNEUMONIAE", "PROTEUS MIRABILIS", "PSEUDOMONAS AERUGINOSA")
DRUGS = ("CEFEPIME", "CEFTAZIDIME", "GENTAMICIN", "MEROPENEM", "PIPERACILLIN/TAZO", "TOBRAMYCIN")
LEVELS = ("R", "I", "S")
SUBJECT = ("hadm_id", "organism")
_SHORT_NAMES = {f"{name[0]} {name.split()[1]}".casefold(): name for name in ORGANISMS}
_ISOLATE = ("taken", "specimen", "test", "isolate")  # in the order that decides which came first


def read_cultures(folder: Folder, release: str) -> pl.DataFrame:
    """A row for each organism that grew and each drug tested on it. `outcome` is null unless the result is final."""
    table = folder.table("microbiologyevents")
    specimen = "spec_itemid" if release == MIMIC_III else "micro_specimen_id"
    test = [name for name in ["test_seq"] if name in table.columns]
    columns = ["hadm_id", "chartdate", "charttime", specimen, *test, "isolate_num", "org_name", "ab_name"]
    rows = table.read([*columns, "interpretation"], pl.col("org_name").is_not_null())
    return rows.select(
        hadm_id=table.integers(rows["hadm_id"]),
        organism="org_name",
        taken=table.times(rows["charttime"]).fill_null(table.times(rows["chartdate"])),
        specimen=table.integers(rows[specimen]),
        test=table.integers(rows[test[0]]) if test else 1,
        isolate=table.integers(rows["isolate_num"]),
        treatment="ab_name",
        outcome=pl.col("interpretation").str.to_uppercase().cast(pl.Enum(LEVELS), strict=False),
    )


def choose_organisms(cultures: pl.DataFrame, asked: Sequence[str]) -> tuple[str, ...]:
    asked = [_SHORT_NAMES.get(_folded(name.replace(".", " ")), name) for name in asked]
    return _chosen("organism", asked, ORGANISMS, cultures["organism"], [_folded])


def choose_drugs(cultures: pl.DataFrame, asked: Sequence[str]) -> tuple[str, ...]:
    return _chosen("drug", asked, DRUGS, cultures["treatment"], [_folded, ingredients])


def _chosen(
    kind: str, asked: Sequence[str], default: Sequence[str], column: pl.Series, keys: list[Callable[[str], Hashable]]
) -> tuple[str, ...]:
    """The table's own names for those asked for, by the first key that matches. A default may be absent."""
    present = column.drop_nulls().unique().sort().to_list()
    chosen = set()
    for name in asked or default:
        match = next((known for key in keys for known in present if key(name) and key(known) == key(name)), None)
        if match is None and asked:
            raise unknown(kind, name, present)
        chosen.add(match or name)
    return tuple(sorted(chosen))


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def first_complete_isolates(results: pl.DataFrame, drugs: Sequence[str]) -> pl.DataFrame:
    """Each subject's earliest isolate with a final result for every drug, one column a drug.

    MIMIC-III cannot tell two specimens of one kind and time apart. Where they disagree, the worse result counts.
    """
    isolates = results.group_by(*SUBJECT, *_ISOLATE).agg(
        pl.col("outcome").filter(pl.col("treatment") == drug).min().cast(pl.String).alias(drug) for drug in drugs
    )
    in_order = isolates.drop_nulls(drugs).sort(_ISOLATE, nulls_last=True)
    return in_order.unique(SUBJECT, keep="first", maintain_order=True).drop(_ISOLATE)
