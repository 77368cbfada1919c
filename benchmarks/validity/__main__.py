"""Do the intervals, the certificates, Theorem 2 and the stationarity check hold where the truth is known?"""

import argparse
from pathlib import Path

from benchmarks.validity import certificates, confounding, coverage, drift

PARTS = ("coverage", "certificates", "confounding", "drift")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validity", description=__doc__)
    parser.add_argument(
        "--data", type=Path, help="the folder that holds ncbi/six_drugs.csv; else its rows are left out"
    )
    parser.add_argument("--runs", type=int, default=200, help="runs for each finding")
    parser.add_argument("--seed", type=int, default=0, help="the first run's seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part; may be repeated")
    arguments = parser.parse_args()
    data, seeds, jobs = arguments.data, range(arguments.seed, arguments.seed + arguments.runs), arguments.jobs
    if not seeds:
        parser.error("--runs must be at least 1")
    tables = {
        "certificates": lambda: certificates.table(data, seeds, jobs),
        "confounding": lambda: confounding.table(seeds, jobs),
        "drift": lambda: drift.table(data, seeds, jobs),
        "coverage": lambda: coverage.table(data, seeds, jobs),
    }
    for part in arguments.only or PARTS:
        print(f"## {part.capitalize()}\n\n{tables[part]()}\n", flush=True)


if __name__ == "__main__":
    main()
