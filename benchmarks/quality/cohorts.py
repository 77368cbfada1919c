"""The models on worlds that are not small mixtures and on real outcomes, scored on held-out subjects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import trynext
from benchmarks.quality.curves import DELTAS, Curve, capped_lists, resamples, sweep
from benchmarks.tables import markdown
from trynext import Cohort, SearchPolicy
from trynext.runtime.parallel import run_all
from trynext.studies.worlds.hospital import HospitalWorld
from trynext.studies.worlds.prescriber import prescribe
from trynext.studies.worlds.traits import TraitWorld

SIZES = (200, 1000)
EFFICACIES = (0.9, 0.95, 0.99)
CHECKED_DELTAS = (0.02, 0.05, 0.1, 0.2, 0.3)
RIVALS = ("smoothed", "forest", "ranked")
NOISE = 10
ECOLI_COVARIATES = ("age", "gender", "prior_organism", "prior_antibiotic", "hosp_ward_IP", "hosp_ward_ER")
# These two almost always work, which leaves little to search for.
ECOLI_SURE_DRUGS = ("Nitrofurantoin", "Piperacillin/Tazobactam")
# With numeric covariates every held-out subject needs a plan for each δ.
HELD_OUT, HELD_OUT_ONE_BY_ONE = 3000, 290

Source = Callable[[int], Cohort]


@dataclass(frozen=True)
class Run:
    name: str
    source: Source
    size: int
    seed: int


def sources(data: Path | None) -> dict[str, Source]:
    """Each gives a complete table for a seed."""
    return {
        "traits": partial(_traits),
        "traits, numeric": partial(_traits, traits=3, numeric=2, covariate_weight=1),
        "traits, equal rates": partial(_traits, traits=1, correlation=0.9, equal_rates=True),
        "hospital": partial(HospitalWorld().panel, max(SIZES) + HELD_OUT),
        **{name: partial(_shuffled, cohort) for name, cohort in (_real(data) if data else {}).items()},
    }


def _real(data: Path) -> dict[str, Cohort]:
    ecoli, solvers = data / "armd/ecoli.csv", data / "solvers/runtimes.csv"
    drugs, features = _columns(ecoli)[13:22], _columns(solvers)[1:17]
    harder = [drug for drug in drugs if drug not in ECOLI_SURE_DRUGS]
    read_ecoli = partial(trynext.read, ecoli, covariates=ECOLI_COVARIATES, levels=[2, 1])
    return {
        "six_drugs": trynext.read(data / "ncbi/six_drugs.csv", covariates=["genus"]),
        "ecoli": read_ecoli(treatments=drugs),
        "ecoli, 7 drugs": read_ecoli(treatments=harder),
        "solvers": trynext.read(solvers, covariates=features, cuts=[60], lower_is_better=True),
    }


def _columns(path: Path) -> list[str]:
    return path.read_text().partition("\n")[0].split(",")


def _traits(seed: int, **shape: float) -> Cohort:
    return TraitWorld(seed, **shape).panel(max(SIZES) + HELD_OUT, seed)


def _shuffled(cohort: Cohort, seed: int) -> Cohort:
    return cohort.take(np.random.default_rng(seed).permutation(len(cohort)))


def with_noise(cohort: Cohort, seed: int) -> Cohort:
    """Half of the added covariates are numeric and half categorical."""
    random, schema, half = np.random.default_rng([seed, 1]), cohort.schema, NOISE // 2
    categorical = {**schema.categorical, **{f"noise kind {i}": ("a", "b", "c") for i in range(half)}}
    numeric = (*schema.numeric, *(f"noise size {i}" for i in range(half)))
    return replace(
        cohort,
        schema=replace(schema, categorical=categorical, numeric=numeric),
        categories=np.hstack([cohort.categories, random.integers(3, size=(len(cohort), half), dtype=np.int32)]),
        numbers=np.hstack([cohort.numbers, random.normal(size=(len(cohort), half))]),
    )


def one_run(run: Run) -> dict[str, Curve]:
    """The prescriber of every other run usually stops on success. The paper's models run as published."""
    panel = run.source(run.seed)
    log = prescribe(panel.take(np.arange(run.size)), run.seed, stop_at_best=0.8 * (run.seed % 2))
    few = panel.take(np.arange(run.size, run.size + HELD_OUT_ONE_BY_ONE))
    held_out = few if panel.schema.numeric else panel.take(np.arange(run.size, len(panel))[:HELD_OUT])

    def fit(model: str, cohort: Cohort) -> SearchPolicy:
        return SearchPolicy(model, "exact", allow_unobserved=model != "latent", random_state=run.seed).fit(cohort)

    policies = {model: fit(model, log) for model in ("latent", "smoothed", "forest")}
    curves = {model: Curve.of(sweep(policy, held_out)) for model, policy in policies.items()}
    curves["ranked"] = Curve.of(capped_lists(policies["smoothed"], held_out))
    noisy = fit("latent", with_noise(log, run.seed))
    curves["plain"] = Curve.of(sweep(policies["latent"], few, CHECKED_DELTAS))
    curves["noisy"] = Curve.of(sweep(noisy, with_noise(few, run.seed + 1), CHECKED_DELTAS))
    return curves


def tables(data: Path | None, seeds: range, jobs: int) -> str:
    cases = [(name, source, size) for name, source in sources(data).items() for size in SIZES]
    runs = [Run(*case, seed) for case in cases for seed in seeds]
    results = run_all(one_run, runs, jobs=jobs, label="Other worlds and real outcomes")
    misses, trials = [], []
    for place, (name, _, size) in enumerate(cases):
        own = results[place * len(seeds) : (place + 1) * len(seeds)]
        mean = {key: Curve.mean([curves[key] for curves in own]) for key in own[0]}
        rates = [_among_early_stops(mean["latent"], DELTAS.index(delta)) for delta in CHECKED_DELTAS]
        noise = mean["noisy"].trials.mean() / mean["plain"].trials.mean() - 1
        misses.append((name, f"{size:,}", *rates, f"{noise:+.1%}"))
        by_efficacy = [_trials(own, efficacy) for efficacy in EFFICACIES]
        trials.append((name, f"{size:,}", *map(" / ".join, zip(*by_efficacy, strict=True))))
    return "\n\n".join(
        [
            markdown(("Data", "Subjects", *(f"δ = {delta}" for delta in CHECKED_DELTAS), "Trials with noise"), misses),
            markdown(("Data", "Subjects", "`latent`", *(f"`{name}`" for name in RIVALS)), trials),
        ]
    )


def _among_early_stops(curve: Curve, place: int) -> str:
    """The misses among early stops, and in brackets the share of all subjects who were stopped early."""
    early = curve.early[place]
    return f"{curve.misses[place] / early:.3f} ({early:.1%})" if early else "no stops"


def _trials(results: list[dict[str, Curve]], efficacy: float) -> list[str]:
    """A rival that needs fewer trials is bold, with the standard error of the difference."""

    def needed(name: str, runs: np.ndarray) -> float:
        return Curve.mean([results[run][name] for run in runs]).trials_at(efficacy)

    every = np.arange(len(results))
    cells = []
    for name in ("latent", *RIVALS):
        cell = "never" if np.isnan(needed(name, every)) else f"{needed(name, every):.3f}"
        if round(needed(name, every), 3) < round(needed("latent", every), 3):
            error = np.nanstd([needed(name, runs) - needed("latent", runs) for runs in resamples(len(results))])
            cell = f"**{cell}** (± {error:.3f})"
        cells.append(cell)
    return cells
