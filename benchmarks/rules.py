"""How much of the public data the built-in rules recognise, and how long they take.

    python -m benchmarks.rules DATA_FOLDER [--review]

A result is recognised if both its drug and its organism are. With --review, it also fits policies, prints their
advice for the commonest species, and counts the barred drugs in the advice for all.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

import trynext
from benchmarks.tables import markdown
from trynext.data.cohort import Cohort
from trynext.data.rules import ALLOWED, BoundRules, Rules
from trynext.data.schema import MISSING, UNTRIED

SPECIES, STEPS = 20, 3

Made = TypeVar("Made")


def readers(folder: Path) -> dict[str, Callable[..., Cohort]]:
    mimic = {"treatment": "ab_name", "outcome": "interpretation", "covariates": "org_name"}
    return {
        "NCBI": partial(
            trynext.read,
            next((folder / "ncbi").glob("*.tsv.zip")),
            subject="BioSample",
            treatment="Antibiotic",
            outcome="Resistance phenotype",
            covariates="Organism",
        ),
        "WHONET": partial(
            trynext.read,
            folder / "whonet/export.csv",
            treatments="*_ND*,*_ED*,*_EE",
            covariates="Organism",
            categorical="Organism",
        ),
        "ARMD": partial(
            trynext.read,
            folder / "armd/ecoli.csv",
            treatments="Gentamicin,Trimethoprim/Sulfamethoxazole,Ciprofloxacin,Ampicillin,Cefazolin,Nitrofurantoin,"
            "Piperacillin/Tazobactam,Levofloxacin,Ceftriaxone",
            recode={"1": "S", "2": "R"},
        ),
        "MIMIC-III": partial(
            trynext.read,
            folder / "mimic3_demo/MICROBIOLOGYEVENTS.csv",
            subject="subject_id,chartdate,spec_itemid,org_name,isolate_num",
            **mimic,
        ),
        "MIMIC-IV": partial(
            trynext.read,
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


def seconds(work: Callable[[], Made]) -> tuple[Made, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def review(name: str, read: Callable[..., Cohort], site: str) -> list[object]:
    """Print the advice for the commonest species while everything fails, and hold every species' against the bans."""
    (cohort, reading), rules = seconds(lambda: read(rules=site)), Rules.load(site)
    policy, fitting = seconds(lambda: trynext.SearchPolicy().fit(cohort))
    ((covariate, labels),), bound = cohort.schema.categorical.items(), BoundRules(rules, cohort.schema)
    counts = np.bincount(cohort.categories[cohort.categories != MISSING], minlength=len(labels))
    print(f"\n## {name}, {site}\n")
    breaches = advised = 0
    for rank, code in enumerate(np.argsort(-counts, kind="stable").tolist()):
        tried: dict[str, str] = {}
        steps = []
        try:
            while len(tried) < STEPS and (advice := policy.next({covariate: labels[code]}, tried)).treatment:
                tried[advice.treatment] = "R"
                steps.append(
                    f"{advice.treatment} {advice.chance_of_best_level:.0%}{'*' * (advice.treatment in advice.thin)}"
                )
        except trynext.InputError as error:
            steps.append(str(error))
        advised += len(tried)
        breaches += sum(bound.never([code])[cohort.schema.treatment_index(one)] != ALLOWED for one in tried)
        if rank < SPECIES:
            print(f"- {rules.category(labels[code]).name} ({counts[code]}): {', then '.join(steps)}", flush=True)
    return [name, site, f"{reading:.1f}", f"{fitting:.1f}", len(labels), advised, breaches]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--review", action="store_true")
    arguments = parser.parse_args()
    reads, rules = readers(arguments.folder), Rules.load("bloodstream")
    header = ["Data", "Results", "Drug known", "Both known", "Of those with an organism", "Filled", "Contradicting"]
    print(markdown(header, [coverage(name, read(), rules) for name, read in reads.items()]), end="\n\n")
    rows = []
    for name in ("WHONET", "NCBI") if arguments.review else ():
        cohort, reading = seconds(reads[name])
        fitting = seconds(partial(trynext.SearchPolicy().fit, cohort))[1]
        rows.append([name, "none", f"{reading:.1f}", f"{fitting:.1f}", "", "", ""])
        rows += [review(name, reads[name], site) for site in ("bloodstream", "urinary")]
    if rows:
        print(markdown(["Data", "Rules", "Read, CPU s", "Fit, CPU s", "Organisms", "Steps advised", "Barred"], rows))


if __name__ == "__main__":
    main()
