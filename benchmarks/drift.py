"""The error of next year's rates, with dates and from pooled counts.

    python -m benchmarks.drift [--data DATA_FOLDER]

Each of the last three years is predicted from those before it. The error is the mean over the treatments of the gap
between the advice's chance of the best level and that year's rate.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

import trynext
from benchmarks.tables import markdown
from trynext.data.cohort import Cohort
from trynext.evidence.recency import successes

YEARS, EACH, TESTED, SEEDS = 12, 300, 3, 3
DRUGS = "Gentamicin,Trimethoprim/Sulfamethoxazole,Ciprofloxacin,Ampicillin,Cefazolin,Nitrofurantoin,Ceftriaxone"


def simulated(clone_shares: np.ndarray, seed: int) -> Cohort:
    """A clone that resists three of five drugs makes up these shares of the years' isolates."""
    random, years = np.random.default_rng(seed), np.arange(YEARS).repeat(EACH)
    is_clone = random.random(len(years)) < clone_shares[years]
    rates = np.where(is_clone[:, None], [0.05, 0.1, 0.3, 0.9, 0.8], [0.95, 0.9, 0.85, 0.9, 0.8])
    results = np.where(random.random(rates.shape) < rates, "S", "R")
    return trynext.read(pl.DataFrame(results, list("abcde")).with_columns(year=2010 + years), date="year")


def errors(cohort: Cohort) -> list[float]:
    years, found = np.floor(cohort.dates), []
    for year in np.unique(years)[-TESTED:]:
        past, rates = cohort.take(years < year), np.nanmean(successes(cohort)[years == year], axis=0)
        chances = trynext.SearchPolicy().fit(past).next().outcomes
        undated = trynext.SearchPolicy().fit(replace(past, dates=None)).next().outcomes
        predictions = [[own[name]["S"] for name in cohort.schema.treatments] for own in (chances, undated)]
        found.append(abs(np.array([*predictions, np.nanmean(successes(past), axis=0)]) - rates).mean(axis=1))
    return np.mean(found, axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path)
    folder, time = parser.parse_args().data, np.arange(YEARS)
    shares = {
        "Simulated: a clone spreads": 0.6 / (1 + np.exp(7 - time)),
        "Simulated: a steady rise": 0.04 * time,
        "Simulated: no drift": np.full(YEARS, 0.2),
    }
    rows = {
        name: np.mean([errors(simulated(own, seed)) for seed in range(SEEDS)], axis=0) for name, own in shares.items()
    }
    if folder:
        real = trynext.read(folder / "armd/ecoli.csv", treatments=DRUGS, recode={"1": "S", "2": "R"}, date="Date")
        rows["`armd/ecoli.csv`"] = np.array(errors(real))
    header = ["Data", "With `--date`", "Without", "Pooled counts"]
    print(markdown(header, [[name, *(f"{error:.3f}" for error in own)] for name, own in rows.items()]))


if __name__ == "__main__":
    main()
