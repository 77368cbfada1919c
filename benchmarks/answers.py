"""Record trynext's answers on a spread of cohorts and settings, and show what a change has moved.

    python -m benchmarks.answers before.json              # on the old code
    python -m benchmarks.answers after.json before.json   # on the new code

It uses only the public names, so it runs on any release.
"""

import argparse
import json
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import trynext

ROOT = Path(__file__).parents[1]
SPARED = {"meropenem": 0.3}
ON_LEVELS = {
    "default": {},
    "exact": {"planner": "exact", "delta": 0.1, "epsilon": 1},
    "lookahead": {"planner": "lookahead", "bound": "upper"},
    "greedy": {"planner": "greedy", "bound": "lower", "max_trials": 2},
    "penalty": {"planner": "penalty", "penalty": 0.1},
    "ranked": {"planner": "ranked"},
    "portfolio": {"planner": "portfolio", "together": 2},
    "budget": {"budget": 2.5},
    "unobserved": {"allow_unobserved": True, "alpha": 2},
}
STEWARDSHIP = {
    "quota": {"quotas": SPARED},
    "late": {"late": ["organism"], "together": 2, "max_trials": 2},
    "all": {"quotas": SPARED, "late": ["organism"], "regimens": [("cefepime", "tobramycin")], "costs": {"cefepime": 2}},
    "logged": {"planner": "logged"},
    "ranked quota": {"planner": "ranked", "quotas": SPARED},
}
ON_MEASUREMENTS = {
    "default": {"epsilon": 5, "delta": 0.1},
    "cap": {"max_trials": 2, "bound": "upper"},
    "budget": {"budget": 200, "delta": 0.02},
    "penalty": {"planner": "penalty", "penalty": 0.02},
    "ranked": {"planner": "ranked", "max_trials": 3},
    "portfolio": {"planner": "portfolio", "max_trials": 3},
    "logged": {"planner": "logged"},
}


def _hostile(name, **options):
    return trynext.read(ROOT / "tests/cases/advice" / f"{name}.csv", **options)


def fits():
    """Each fit's name, its model, training and held-out subjects, and the settings to try on it."""
    hospital, clinic, mixed = trynext.HospitalWorld(), trynext.ClinicWorld(), trynext.TraitWorld(3, 4, numeric=1)
    yield "hospital", "latent", hospital.log(800, 0), hospital.log(300, 1), ON_LEVELS | STEWARDSHIP
    for model in ("latent", "smoothed", "table", "forest"):
        some = ON_LEVELS if model == "latent" else {name: ON_LEVELS[name] for name in ("default", "greedy")}
        yield f"numbers, {model}", model, mixed.log(300, 0), mixed.panel(100, 1), some
    for treatments in (8, 12, 30):
        wide = trynext.TraitWorld(1, treatments, numeric=2)
        yield f"{treatments} treatments", "latent", wide.panel(600, 0), wide.panel(200, 1), {"default": {}}
    for model in ("latent", "smoothed"):
        guideline = _hostile("guideline_log")
        yield f"guideline, {model}", model, guideline, guideline, {"default": {}, "greedy": {"planner": "greedy"}}
    panels = _hostile("never_tested_drug", covariates="organism")
    yield "panels", "latent", panels, panels, {"default": {}, "pairs": {"together": 2}}
    yield "clinic", "latent", clinic.log(500, 0), clinic.panel(60, 1), ON_MEASUREMENTS
    free = replace(clinic.log(500, 2, stop_at_best=1), costs=None)
    yield "clinic, no costs", "latent", free, clinic.log(40, 3), {"default": ON_MEASUREMENTS["default"]}


def walks(policy, subjects):
    """The advice at every step of a few subjects' searches, and for a subject of whom nothing is known."""
    schema, found = subjects.schema, {"anyone": policy.next().to_dict()}
    for row in range(3):
        given, tried = schema.given(subjects.profile(row)), {}
        while True:
            found[f"subject {row}, step {len(tried)}"] = (advice := policy.next(given, tried)).to_dict()
            found[f"subject {row}, step {len(tried)}"]["text"] = str(advice)
            if not advice.treatments or len(tried) > 3:
                break
            for name in advice.treatments:
                own = advice.outcomes[name]
                tried[name] = round(own["high"] - row) if "high" in own else list(own)[row % (len(own) - 1)]
    return found


def answers():
    found = {}
    for name, model, training, held_out, settings in fits():
        fitted = trynext.SearchPolicy(model).fit(training)
        found[f"{name}: check"] = trynext.check(training).to_dict()
        for label, changes in settings.items():
            policy = fitted.with_settings(**changes)
            found[f"{name}, {label}"] = {
                "fit": policy.to_dict(),
                "next": walks(policy, held_out),
                "tree": policy.tree(held_out.schema.given(held_out.profile(0)), max_depth=2).to_dict(),
                "evaluate": trynext.evaluate(policy, held_out, jobs=1).to_dict(),
            }
    log = trynext.HospitalWorld().log(300, 0)
    found["hospital: compare"] = trynext.compare(log, models=[], deltas=[0.2], folds=2).to_dict()
    for path in sorted((ROOT / "tests/policy").glob("v*/*.trynext")):
        policy = trynext.load(path)
        found[f"file {path.parent.name}/{path.stem}"] = {"fit": policy.to_dict(), "next": policy.next().to_dict()}
    return found


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, value


def show_moves(old, new):
    """A line for each case and kind of figure that moved, with its largest move."""
    moves = defaultdict(list)
    before, after = (dict(leaves({name: own[name] for name in old.keys() & new.keys()})) for own in (old, new))
    for path in sorted(before.keys() | after.keys(), key=str):
        one, other = before.get(path, "(absent)"), after.get(path, "(absent)")
        size = abs(one - other) if isinstance(one, float) and isinstance(other, float) else float(one != other)
        if size > 1e-9:
            figure = path[3] if path[1] == "next" and path[2].startswith(("subject", "anyone")) else path[2:3]
            moves[path[0], path[1], str(figure)].append((size, str(one)[:200], str(other)[:200]))
    for key, own in moves.items():
        print(" / ".join(key), f"({len(own)} moved):", "{1!r} -> {2!r}".format(*max(own)))
    print(f"{sum(map(len, moves.values())):,} of {len(before):,} answers moved.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    parser.add_argument("earlier", type=Path, nargs="?")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    arguments.output.write_text(json.dumps(answers()))
    if arguments.earlier:
        show_moves(*(json.loads(path.read_text()) for path in (arguments.earlier, arguments.output)))
