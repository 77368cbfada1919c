"""Simulated cohorts and their pages, which the tests of the report share."""

import json
import re
from functools import cache
from html import unescape
from itertools import product
from unittest.mock import patch

import numpy as np
import polars as pl

import trynext
from trynext.evidence.evidence import Evidence
from trynext.report.page import fitted_report, report
from trynext.studies.worlds.hospital import hospital

AWKWARD_TREATMENTS = ("</script><img src=x onerror=alert(1)>", "$x$ \\frac{", "a \"b\" 'c' &amp; <!--", "薬 دواء")
AWKWARD_LEVELS = ("<i>bad</i>", "{{ 7 * 7 }}", "$y$</text>")
AWKWARD_COVARIATE = "<b>site</b>"
AWKWARD_VALUES = ("</option>north", 'юг & "co"')
RARE_VALUE = "Rare Person"


def table(subjects, treatments, levels):
    """Random outcomes in the wide layout. Each subject has a tendency, so that results bear on each other."""
    random = np.random.default_rng(0)
    scores = random.normal(size=(subjects, 1)) + random.normal(size=(subjects, len(treatments)))
    places = np.searchsorted(np.linspace(-0.6, 0.6, len(levels) - 1), scores)
    return pl.DataFrame(np.array(list(levels))[places], schema=list(treatments), orient="row")


def words(html):
    """What a reader sees before any click."""
    shown = re.sub(r"<(script|style|svg|template)\b.*?</\1>", "", html, flags=re.DOTALL)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", shown)).split())


def embedded(html):
    return json.loads(re.search(r'id="advice">(.*?)</script>', html)[1])


def cards(html, *choices, threshold=None):
    """The embedded steps for one kind of subject, by the levels that lead to them. A withheld one is None."""
    data, found = embedded(html), {}
    nodes = data["nodes"]
    (entry,) = (entry for entry in data["entries"] if entry["choices"] == list(choices))

    def add(place, path):
        found[path] = None
        if place >= 0:
            treatments, _, support, cautions, chance, outcomes, after, had, rivals, together, capped, _ = nodes[place]
            texts = {"support": support, "chance": chance, "had": had, "rivals": rivals, "together": together}
            found[path] = {name: data["texts"][at] for name, at in texts.items()} | {
                "treatment": " + ".join(data["treatments"][one] for one in treatments) if outcomes else None,
                "capped": capped,
                "cautions": [data["texts"][at] for at in cautions],
                "outcomes": [data["texts"][at] for at in outcomes],
                "notes": entry["notes"],
            }
            for levels, below in zip(product(data["levels"], repeat=len(treatments)), after, strict=False):
                add(below, path + "".join(levels))

    add(entry["roots"][data["threshold"] if threshold is None else threshold], "")
    return found


@cache
def hospital_log():
    return trynext.read(hospital(400, 0).log.to_frame(), covariates=["ward"], levels=["R", "I", "S"])


@cache
def hospital_report():
    return report(hospital_log(), simulated=True, command="trynext report log.csv")


@cache
def stewardship_report():
    """A quota, pairs, a cap and a late covariate at once."""
    drugs = ["cefepime", "gentamicin", "meropenem", "tobramycin"]
    frame = hospital(500, 0).panel.to_frame("wide").filter(pl.col("organism") != "P. mirabilis")
    frame = frame.with_columns(ward=pl.col("ward").replace("emergency", "general"))
    cohort = trynext.read(frame, covariates=["organism", "ward"], treatments=drugs)
    settings = {"regimens": [("cefepime", "gentamicin")], "late": ["organism"], "max_trials": 2}
    policy = trynext.SearchPolicy(quotas={"meropenem": 0}, **settings).fit(cohort)
    few = {"_PARTS_OF_FREE_USE": (), "_DELTAS_UNDER_QUOTAS": (0.2,)}
    with patch("trynext.report.page._FOLDS", 2), patch.multiple("trynext.report.sweep", **few):
        return report(cohort, policy, simulated=True)


@cache
def awkward_cohort():
    """Every name is awkward. Two subjects have a category of their own, and three have no result."""
    frame = table(123, AWKWARD_TREATMENTS, AWKWARD_LEVELS).select(pl.when(pl.int_range(123) < 120).then(pl.all()))
    frame = frame.with_columns(
        pl.Series("subject", [f"ID-{number:05}" for number in range(123)]),
        pl.Series("patient", [f"MRN-{number // 2:05}" for number in range(123)]),
        pl.Series(AWKWARD_COVARIATE, [RARE_VALUE] * 2 + [AWKWARD_VALUES[number % 2] for number in range(121)]),
    )
    return trynext.read(
        frame, treatments=AWKWARD_TREATMENTS, levels=AWKWARD_LEVELS, covariates=[AWKWARD_COVARIATE], group="patient"
    )


@cache
def awkward_report():
    policy = trynext.SearchPolicy(costs={AWKWARD_TREATMENTS[0]: 3})
    return report(awkward_cohort(), policy, command="trynext report '</code><u>.csv'")


@cache
def large_report():
    """Too many paths to hold, long names, and measurements."""
    names = [f"{letter}, {'at the higher dose for fourteen days, ' * 3}with food" for letter in "ABCDEF"]
    levels = ["none at all", "slight relief", "fair relief", "complete relief"]
    numbers = pl.DataFrame(np.random.default_rng(1).normal(50, 10, (40, 4)), schema=list("wxyz"), orient="row")
    cohort = trynext.read(table(40, names, levels).hstack(numbers), levels=levels, covariates=list("wxyz"))
    # The numbers are noise, which the fit would drop.
    with patch("trynext.report.walkthrough._MOST_NODES", 40), patch("trynext.models.latent.idle._MOST_EACH", -1):
        return report(cohort, trynext.SearchPolicy(delta=0.01))


@cache
def measured_report():
    """Three simulated drugs with costs and no covariates, in two folds, since each look at the model is slow."""
    patients = trynext.ClinicWorld().panel(60, 0).to_frame()
    options = {"continuous": True, "lower_is_better": True, "cost_column": "cost"}
    cohort = trynext.read(patients, treatments=["amlodipine", "lisinopril", "spironolactone"], **options)
    policy = trynext.SearchPolicy(delta=0.2, epsilon=5, budget=300).fit(cohort)
    return fitted_report(cohort, Evidence.of(cohort), policy, True, None, folds=2)
