import polars as pl
import pytest

from trynext.studies.mimic.drug_names import ingredients, is_local, mention_pattern


@pytest.mark.parametrize(
    ("laboratory", "pharmacy"),
    [
        ("PIPERACILLIN/TAZO", ["Piperacillin-Tazobactam Na", "Zosyn", "Piperacillin/Tazobactam (Zosyn)", "pip-tazo"]),
        ("TRIMETHOPRIM/SULFA", ["Sulfameth/Trimethoprim DS", "Bactrim (SMX/TMP)", "Sulfamethoxazole-Trimethoprim"]),
        ("CEFTAZIDIME", ["CefTAZidime", "Fortaz", "*NF* Tazicef"]),
        ("IMIPENEM", ["Imipenem/Cilastatin", "Primaxin"]),
        ("TOBRAMYCIN", ["Tobramycin Sulfate", "NEO*IV*Tobramycin", "TOBI"]),
    ],
)
def test_spellings_of_one_drug_agree(laboratory, pharmacy):
    assert ingredients(laboratory)
    assert {ingredients(name) for name in pharmacy} == {ingredients(laboratory)}
    assert pl.Series(pharmacy).str.contains(mention_pattern()).all()


def test_a_combination_is_not_its_part():
    names = ["Piperacillin", "Zosyn", "Zerbaxa", "Ceftazidime", "Avycaz", "Meropenem", "Meropenem-Vaborbactam"]
    assert len({ingredients(name) for name in names}) == len(names)


@pytest.mark.parametrize("name", ["Bleomycin", "Penicillamine", "Cephulac", "Morphine Sulfa", "Acyclovir", "Tobradex"])
def test_lookalikes_are_not_antibiotics(name):
    assert not ingredients(name)


def test_local_preparations_are_known_by_name_or_by_route():
    assert all(is_local("Gentamicin", route) for route in ["OU", "BOTH EYES", "LEFT EAR", "AD", "TP", "LOCK"])
    assert all(is_local(f"Gentamicin {form}", "") for form in ["0.3% Ophth. Soln", "Opht.", "0.1% Cream", "Otic"])
    assert not any(is_local("Gentamicin (antibiotic)", route) for route in ["IV", "IV DRIP", "PO/NG", "IM", "IH", ""])
