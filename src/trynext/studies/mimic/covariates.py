"""The paper's covariates: an age group, and diagnoses in two chapters of the ICD."""

from typing import NamedTuple

import polars as pl

from trynext.messages.errors import InputError
from trynext.studies.mimic.tables import ORIGINALS, Folder, MimicTable, integer

MIMIC_III, MIMIC_IV = "MIMIC-III", "MIMIC-IV"
_CODES_THAT_MUST_HOLD_A_ZERO = 1000  # about 3 in 100 of MIMIC's ICD-9 codes begin with one


class _Chapter(NamedTuple):
    icd9: tuple[int, int]
    icd10: str


_CHAPTERS = {"infectious_disease": _Chapter((1, 139), r"^[AB]\d"), "skin_disease": _Chapter((680, 709), r"^L\d")}
COVARIATES = ("organism", "age_group", *_CHAPTERS)


def release_of(folder: Folder) -> str:
    patients = folder.table("patients")
    if "anchor_age" in patients.columns or "anchor_year" in patients.columns:
        return MIMIC_IV
    if "dob" in patients.columns:
        return MIMIC_III
    raise InputError(f"{patients.path} has no column 'dob' ({MIMIC_III}) or 'anchor_age' ({MIMIC_IV}). {ORIGINALS}")


def admissions(folder: Folder, release: str) -> pl.DataFrame:
    """`hadm_id`, `patient` and `age_group` of every admission whose patient has a known age."""
    table = folder.table("admissions")
    rows = table.read(["subject_id", "hadm_id", "admittime"])
    rows = rows.with_columns(
        table.integers(rows["subject_id"]), table.integers(rows["hadm_id"]), table.times(rows["admittime"])
    )
    rows = rows.join(_births(folder.table("patients"), release), on="subject_id").unique().drop_nulls()
    if (repeated := rows.filter(pl.col("hadm_id").is_duplicated())).height:
        raise InputError(
            f"The admission {repeated['hadm_id'].min()!r} is listed twice with different patients or dates. {ORIGINALS}"
        )
    admitted = pl.col("admittime").dt
    age = admitted.year() - pl.col("birth_year") - (admitted.strftime("%m%d") < pl.col("birthday")).cast(pl.Int64)
    # A newborn can be registered hours before the date of birth, which makes -1.
    if early := rows.filter(age < -1).height:
        raise InputError(
            f"In {folder.path}, {early:,} of {rows.height:,} admissions come before the patient's birth: the years "
            f"have probably lost their century in a spreadsheet. {ORIGINALS}"
        )
    # Ages over 89 read as about 300 in MIMIC-III and from 91 up in MIMIC-IV. Both belong in the last group.
    young = pl.when(age <= 15).then(pl.lit("0-15")).when(age <= 31).then(pl.lit("16-31"))
    group = young.when(age <= 60).then(pl.lit("32-60")).otherwise(pl.lit("over 60"))
    return rows.select("hadm_id", patient="subject_id", age_group=group)


def _births(table: MimicTable, release: str) -> pl.DataFrame:
    """`birth_year`, and `birthday` as MMDD. MIMIC-IV tells only the age in one year."""
    if release == MIMIC_III:
        rows = table.read(["subject_id", "dob"])
        born = table.times(rows["dob"]).dt
        year, day = born.year(), pl.lit(born.strftime("%m%d"))
    else:
        rows = table.read(["subject_id", "anchor_age", "anchor_year"])
        year, day = table.integers(rows["anchor_year"]) - table.integers(rows["anchor_age"]), pl.lit("0101")
    return rows.with_columns(table.integers(rows["subject_id"]), birth_year=year, birthday=day).select(
        "subject_id", "birth_year", "birthday"
    )


def with_diagnoses(subjects: pl.DataFrame, folder: Folder, release: str) -> pl.DataFrame:
    """Add "yes" or "no" for each chapter, from the diagnoses of the subject's admission."""
    table = folder.table("diagnoses_icd")
    wanted = integer("hadm_id").is_in(subjects["hadm_id"].implode())
    if release == MIMIC_III:
        rows = table.read(["hadm_id", "icd9_code"], wanted).select("hadm_id", icd_code="icd9_code", icd_version=9)
    else:
        rows = table.read(["hadm_id", "icd_code", "icd_version"], wanted)
        rows = rows.with_columns(table.integers(rows["icd_version"]))
    code, version = pl.col("icd_code").str.to_uppercase(), pl.col("icd_version")
    _require_leading_zeros(table, rows.filter(version == 9)["icd_code"].drop_nulls())
    category = code.str.slice(0, 3).cast(pl.Int64, strict=False)  # null for ICD-9's V and E codes
    found = rows.group_by(integer("hadm_id")).agg(
        pl.when(version == 9).then(category.is_between(*icd9)).otherwise(code.str.contains(icd10)).any().alias(name)
        for name, (icd9, icd10) in _CHAPTERS.items()
    )
    return subjects.join(found, on="hadm_id", how="left").with_columns(
        pl.when(pl.col(name)).then(pl.lit("yes")).otherwise(pl.lit("no")).alias(name) for name in _CHAPTERS
    )


def _require_leading_zeros(table: MimicTable, codes: pl.Series) -> None:
    """Read as a number, sepsis (0389) becomes hearing loss (389)."""
    too_short = codes.str.contains(r"^\d\d?$").any()
    if too_short or (len(codes) >= _CODES_THAT_MUST_HOLD_A_ZERO and not codes.str.starts_with("0").any()):
        raise InputError(
            f"The ICD-9 codes in {table.path} have lost their leading zeros, as happens when a spreadsheet saves the "
            f"file. Infections can no longer be told from other diagnoses. {ORIGINALS}"
        )
