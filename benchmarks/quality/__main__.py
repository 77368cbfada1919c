"""How good the models' policies are, and how close `lookahead` comes to the optimum."""

import argparse
from pathlib import Path

from benchmarks.quality import cohorts, lookahead, paper, shortlist

RUNS = {"paper": 80, "cohorts": 10, "lookahead": 6, "shortlist": 2}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data; else only simulated worlds are used")
    parser.add_argument("--only", choices=RUNS, action="append", help="run just this part; may be repeated")
    parser.add_argument("--runs", type=int, help=f"seeds for each row (default: {RUNS})")
    parser.add_argument("--first-seed", type=int, default=0, help="work on the model with seeds from 1000 up")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    tables = {
        "paper": paper.table,
        "cohorts": lambda seeds, jobs: cohorts.tables(arguments.data, seeds, jobs),
        "lookahead": lookahead.table,
        "shortlist": lambda seeds, jobs: shortlist.table(arguments.data, seeds, jobs),
    }
    for part in arguments.only or RUNS:
        seeds = range(arguments.first_seed, arguments.first_seed + (arguments.runs or RUNS[part]))
        print(f"## {part.capitalize()}\n\n{tables[part](seeds, arguments.jobs)}\n", flush=True)


if __name__ == "__main__":
    main()
