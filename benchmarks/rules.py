"""How much of the public data the built-in rules recognise, and how long they take.

    python benchmarks/rules.py DATA_FOLDER [--review]

A result is recognised if both its drug and its organism are. With --review, it also prints what is allowed for the
commonest species, in order of preference, and the recorded results that contradict a rule.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from tables import markdown

import trynext
from trynext.data.cohort import Cohort
from trynext.data.rules import ALLOWED, BoundRules, Rules
from trynext.data.schema import MISSING, UNTRIED

SUBJECTS = 300_000
SPECIES = 20


def read_all(folder: Path) -> dict[str, Cohort]:
    mimic = {"treatment": "ab_name", "outcome": "interpretation", "covariates": "org_name"}
    return {
        "NCBI": trynext.read(
            next((folder / "ncbi").glob("*.tsv.zip")),
            subject="BioSample",
            treatment="Antibiotic",
            outcome="Resistance phenotype",
            covariates="Organism",
        ),
        "WHONET": trynext.read(
            folder / "whonet/export.csv", treatments="*_ND*,*_ED*,*_EE", covariates="Organism", categorical="Organism"
        ),
        "ARMD": trynext.read(
            folder / "armd/ecoli.csv",
            treatments="Gentamicin,Trimethoprim/Sulfamethoxazole,Ciprofloxacin,Ampicillin,Cefazolin,Nitrofurantoin,"
            "Piperacillin/Tazobactam,Levofloxacin,Ceftriaxone",
            recode={"1": "S", "2": "R"},
        ),
        "MIMIC-III": trynext.read(
            folder / "mimic3_demo/MICROBIOLOGYEVENTS.csv",
            subject="subject_id,chartdate,spec_itemid,org_name,isolate_num",
            **mimic,
        ),
        "MIMIC-IV": trynext.read(
            folder / "mimic4_demo/hosp/microbiologyevents.csv.gz",
            subject="micro_specimen_id,org_name,isolate_num",
            **mimic,
        ),
    }


def coverage(name: str, cohort: Cohort, rules: Rules) -> list[object]:
    bound, recorded = BoundRules(rules, cohort.schema), cohort.outcomes != UNTRIED
    drugs = bound.recognised_treatments(cohort.outcomes)
    known = recorded & np.array([bool(meaning.name) for meaning in drugs.meanings])
    named = recorded
    if cohort.schema.categorical:
        (organisms,) = bound.recognised_categories(cohort.categories).values()
        known &= np.array([*(bool(meaning.name) for meaning in organisms.meanings), False])[cohort.categories]
        named = recorded & (cohort.categories != MISSING)
    filled = bound.fill(cohort.categories, cohort.outcomes)
    return [
        name,
        f"{cohort.results:,}",
        f"{drugs.share:.2%}",
        f"{known.sum() / recorded.sum():.2%}",
        f"{known.sum() / named.sum():.2%}",
        f"{filled.implied.sum():,}",
        f"{sum(sum(tally.contradicted.values()) for tally in filled.tallies):,}",
    ]


def milliseconds(work: Callable[[], object]) -> str:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return f"{1000 * min(once() for _ in range(3)):,.1f}"


def timings(cohort: Cohort) -> list[list[object]]:
    rules, schema = Rules.load("bloodstream"), cohort.schema
    stored, bound = rules.to_dict(), BoundRules(rules, schema)
    rows = np.random.default_rng(0).integers(len(cohort), size=SUBJECTS)
    categories, outcomes = cohort.categories[rows], cohort.outcomes[rows]

    def advise(bound: BoundRules) -> object:
        history = categories[0], outcomes[0]
        return bound.fill(*history), bound.never(*history), bound.preference(categories[0])

    steps: dict[str, Callable[[], object]] = {
        "Load from TOML": lambda: Rules.load("bloodstream"),
        "Load from a policy file's dictionary": lambda: Rules.from_dict(stored),
        "That, bind, and answer for one subject": lambda: advise(BoundRules(Rules.from_dict(stored), schema)),
        "Answer for another subject": lambda: advise(bound),
        f"Fill {SUBJECTS:,} subjects": lambda: bound.fill(categories, outcomes),
        f"Bar treatments for {SUBJECTS:,} subjects": lambda: bound.never(categories, outcomes),
    }
    return [[step, milliseconds(work)] for step, work in steps.items()]


def review(name: str, cohort: Cohort, site: str) -> None:
    rules, treatments = Rules.load(site), np.array(cohort.schema.treatments)
    bound = BoundRules(rules, cohort.schema)
    (organisms,) = bound.recognised_categories(cohort.categories).values()
    names = np.array([*(meaning.name or "" for meaning in organisms.meanings), ""])[cohort.categories[:, 0]]
    species, counts = np.unique(names[names != ""], return_counts=True)
    filled = bound.fill(cohort.categories, cohort.outcomes)
    print(f"\n## {name}, {site}: what is allowed and has results\n")
    for each in species[np.argsort(-counts, kind="stable")[:SPECIES]]:
        subject = cohort.categories[names == each][0]
        shown = (bound.never(subject) == ALLOWED) & (filled.outcomes[names == each] != UNTRIED).any(axis=0)
        ranks = bound.preference(subject).ranks
        order = " > ".join(" = ".join(treatments[shown & (ranks == rank)]) for rank in np.unique(ranks[shown]))
        print(f"- {each}: {order or 'nothing'}")
    print(f"\n## {name}, {site}: recorded results that contradict a rule\n")
    for tally in (tally for tally in filled.tallies if tally.contradicted):
        print(f"- {tally.rule.because}: {', '.join(f'{drug} {n:,}' for drug, n in tally.contradicted.items())}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--review", action="store_true")
    arguments = parser.parse_args()
    cohorts, rules = read_all(arguments.folder), Rules.load("bloodstream")
    header = ["Data", "Results", "Drug known", "Both known", "Of those with an organism", "Filled", "Contradicting"]
    print(markdown(header, [coverage(name, cohort, rules) for name, cohort in cohorts.items()]), end="\n\n")
    print(markdown(["With NCBI's drugs and organisms", "Processor time, ms"], timings(cohorts["NCBI"])))
    for name in ("NCBI", "WHONET") if arguments.review else ():
        for site in ("bloodstream", "urinary"):
            review(name, cohorts[name], site)


if __name__ == "__main__":
    main()
