"""What the built-in sets say."""

import shlex
from functools import cache

import numpy as np
import pytest

from trynext import InputError
from trynext.cli.app import main
from trynext.data.rules import ALLOWED, BUILT_IN, BoundRules, Meaning, Rules
from trynext.data.schema import Scale, Schema

load = cache(Rules.load)
SIR = Scale.of_levels(["R", "I", "S"])


def bind(site, drugs, scale=SIR, **categorical):
    return BoundRules(load(site), Schema(tuple(drugs), scale, categorical, ()))


def stays_on(site, organism, susceptible, resistant=""):
    drugs = [*susceptible.split(), *resistant.split()]
    results = [2] * len(susceptible.split()) + [0] * len(resistant.split())
    bound = bind(site, drugs, organism=(organism,))
    ranks = bound.preference([0]).ranks
    usable = (bound.never([0], results) == ALLOWED) & (np.array(results) == 2)
    return " ".join(np.array(drugs)[usable & (ranks == ranks[usable].min(initial=len(drugs)))])


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("ceftriaxone", "CRO; AXO; CRO_ED30; cro_nm; Ceftriaxon; ceftriaxona; J01DD04; MIC Ceftriaxone"),
        ("ampicillin", "AMP_ND10; AMP_EE; Ampicilline; ampicilina; Ampicillin 10 µg"),
        ("trimethoprim-sulfamethoxazole", "Cotrimoxazol; SXT_ED1.2; TRIMETHOPRIM/SULFA; Trimetoprim/Sulfametoxazol"),
        ("piperacillin-tazobactam", "Piperacillin/Tazobactam; Pipéracilline + tazobactam; PIPERACILLIN/TAZO"),
        ("amoxicillin-clavulanate", "Amoxicillin/Clavulansäure; Amoxicilline + acide clavulanique; co-amoxiclav"),
        ("erythromycin", "eritromicina; Érythromycine; erytromycine"),
        ("cefalexin", "cephalexin; Céfalexine"),
        ("streptomycin", "STR"),
        ("high-level gentamicin", "GEH_ND120; Gentamicin 500; Gentamicin (high level)"),
        (None, "amoxicillin + metronidazole; col_1; MIC; Age; eco; CTX-M; cefoobar"),
    ],
)
def test_drugs_are_known_as_exports_spell_them(name, spellings):
    assert {load("antibiotics").treatment(text) for text in spellings.split("; ")} == {Meaning(name)}


@pytest.mark.parametrize(
    ("name", "exact", "spellings"),
    [
        ("Escherichia coli", True, "E. coli; e.coli; ECOLI; eco; ESCCOL; B_ESCHR_COLI; Esch. coli"),
        ("Staphylococcus aureus", True, "Staph aureus; S. aureus; STAPH AUREUS COAG +; sau"),
        ("Streptococcus pneumoniae", True, "S. pneumoniae; Strep. pneumoniae; SPN"),
        ("Streptococcus", True, "str; STREPTOCOCCUS SPECIES; Streptococcus spp."),
        ("Klebsiella aerogenes", True, "Enterobacter aerogenes; E. aerogenes"),
        ("Gram-negative", True, "Gram-; gram negative"),
        ("Gram-positive", True, "Gram +"),
        ("MRSA", True, "POSITIVE FOR METHICILLIN RESISTANT STAPH AUREUS"),
        ("MRSA", False, "Staphylococcus aureus (MRSA)"),
        ("Klebsiella", False, "Klebsiella grimontii; B_KLBSL_GRMN"),
        ("Klebsiella pneumoniae", False, "Klebsiella pneumoniae subsp. ozaenae; K. pneumoniae ESBL"),
        ("Salmonella Typhi", False, "Salmonella enterica subsp. enterica serovar Typhi"),
        ("Salmonella enterica", False, "Salmonella enterica subsp. enterica serovar 4,[5],12:i:-"),
        (None, True, "MRSA negative; Salmonella not isolated; M. pneumoniae; Entamoeba coli; AMP; can opener"),
    ],
)
def test_organisms_are_known_as_exports_spell_them(name, exact, spellings):
    assert {load("antibiotics").category(text) for text in spellings.split("; ")} == {Meaning(name, exact)}


def test_nothing_is_guessed_between_two():
    rules = load("antibiotics")
    assert rules.category("S. intermedius").between == ("Staphylococcus intermedius", "Streptococcus intermedius")
    assert rules.category("Enterococcus faecalis/faecium").between == ("Enterococcus faecalis", "Enterococcus faecium")
    assert rules.category("E. coli + K. pneumoniae").between == ("Escherichia coli", "Klebsiella pneumoniae")
    with pytest.raises(InputError, match="'LIN' is ambiguous between 'lincomycin' and 'linezolid'"):
        bind("antibiotics", ["linezolid"]).treatments("LIN")


@pytest.mark.parametrize("site", BUILT_IN)
def test_every_name_is_either_a_drug_or_an_organism_and_means_itself(site):
    rules = load(site)
    for name in rules.vocabulary.names:
        is_drug = "antimicrobials" in rules.vocabulary.groups.above(name)
        is_drug |= name in rules.vocabulary.groups.members and not rules.vocabulary.can_be(name, "category")
        assert is_drug or "microorganisms" in rules.vocabulary.groups.above(name), name
        assert (rules.treatment if is_drug else rules.category)(name) == Meaning(name)


@pytest.mark.parametrize(
    ("site", "organism", "susceptible", "resistant", "expected"),
    [
        ("bloodstream", "S. aureus", "CIP CZO DAP GEN LNZ MEM MUP RIF SXT VAN", "OXA", "VAN"),
        ("bloodstream", "S. aureus", "CZO LNZ OXA VAN", "FOX", "VAN"),
        ("bloodstream", "MRSA", "CZO GEN SXT VAN", "", "VAN"),
        ("bloodstream", "S. aureus", "CIP CZO FOX LNZ MEM OXA VAN", "PEN", "OXA"),
        ("bloodstream", "K. pneumoniae", "AMP CIP CRO CZO GEN MEM NIT TZP", "", "CRO"),
        ("bloodstream", "E. coli", "FEP MEM TGC TZP", "CRO", "MEM"),
        ("bloodstream", "E. cloacae", "CRO FEP MEM TZP", "", "FEP"),
        ("bloodstream", "Salmonella Kentucky", "CZO FOX GEN", "", ""),
        ("bloodstream", "E. faecalis", "AMP CIP CRO GEH SXT VAN", "", "AMP"),
        ("bloodstream", "P. aeruginosa", "CAZ CRO ETP GEN MEM", "", "CAZ"),
        ("bloodstream", "Candida albicans", "CIP MEM VAN", "", ""),
        ("bloodstream", "Gram-negative", "LNZ VAN fluconazole", "", ""),
        ("urinary", "E. coli", "CIP CRO MEM NIT SXT", "", "NIT"),
        ("urinary", "P. mirabilis", "CIP MFX NIT SXT", "", "SXT"),
        ("antibiotics", "M. tuberculosis", "INH MFX RIF", "", ""),
    ],
)
def test_a_whole_panel_ends_on_the_usual_therapy(site, organism, susceptible, resistant, expected):
    assert stays_on(site, organism, susceptible, resistant) == expected


@pytest.mark.parametrize("levels", [["R", "I", "S"], ["resistant", "susceptible"], ["2", "1"]])
def test_oxacillin_or_cefoxitin_stands_for_beta_lactams_on_any_usual_scale(levels):
    bound = bind("antibiotics", ["CAZ", "CPT", "FOX", "MEM", "OXA"], Scale.of_levels(levels), organism=("sau",))
    best = len(levels) - 1
    outcomes = [[-1, -1, -1, -1, best], [-1, -1, 0, -1, -1], [-1, -1, 0, -1, best]]
    assert bound.fill([[0]] * 3, outcomes).outcomes.tolist() == [
        [0, best, -1, best, best],
        [0, -1, 0, 0, 0],
        [0, best, 0, 0, best],
    ]


def test_an_allergy_to_penicillins_takes_in_the_combinations():
    bound = bind("antibiotics", ["AMC", "CRO", "MEM", "PEN", "TZP"])
    assert (bound.treatments("penicillins"), bound.treatments("penicillin")) == ((0, 3, 4), (3,))
    assert (bound.plural("penicillin"), bound.plural("meropenem")) == ("penicillins", None)


def test_a_species_borrows_from_less_than_its_gram_group():
    bound = bind("antibiotics", ["CRO"], organism=("eco", "kpn", "pae", "sau"))
    assert [(group.name, group.codes) for group in bound.enclosing("organism", "Klebsiella grimontii")] == [
        ("Klebsiella", (1,)),
        ("Enterobacterales", (0, 1)),
    ]


def test_neither_an_earlier_organism_nor_a_chance_code_is_the_subjects():
    bound = bind("antibiotics", ["CRO"], PriorOrganism=("Candida albicans",), unit=("101", "102", "103", "105"))
    assert (bound.covariates, bound.passed_over) == ((), ("PriorOrganism",))


def test_check_offers_the_rules_for_antibiotics_alone(tmp_path, capsys):
    def printed(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["check", *arguments])
        assert not ended.value.code
        return capsys.readouterr().out

    for name, header in (("drugs.csv", "site,CRO,meropenem"), ("solvers.csv", "site,fast,slow")):
        (tmp_path / name).write_text(f"{header}\nE. coli,S,R\nE. coli,R,S\n", encoding="utf-8")
    assert "--rules" not in printed(str(tmp_path / "solvers.csv"), "--covariates", "site")
    offer = printed(str(tmp_path / "drugs.csv"), "--covariates", "site").splitlines()[-1]
    assert "Treatments: 100% recognised" in printed(*shlex.split(offer)[2:])
