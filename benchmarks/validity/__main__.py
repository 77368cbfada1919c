"""Do the intervals, the certificates, Theorem 2 and the stationarity check hold where the truth is known?"""

import argparse
from pathlib import Path

from benchmarks.validity import certificates, confounding, coverage, drift

PARTS = ("certificates", "confounding", "drift", "coverage")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validity", description=__doc__)
    parser.add_argument(
        "--data", type=Path, help="the folder that holds ncbi/six_drugs.csv; else its rows are left out"
    )
    parser.add_argument("--runs", type=int, default=200, help="runs for each row")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part; may be repeated")
    arguments = parser.parse_args()
    data, runs, jobs = arguments.data, arguments.runs, arguments.jobs
    if runs < 1:
        parser.error("--runs must be at least 1")
    tables = {
        "certificates": lambda: certificates.table(data, runs, jobs),
        "confounding": lambda: confounding.table(runs, jobs),
        "drift": lambda: drift.table(data, runs, jobs),
        "coverage": lambda: coverage.table(data, runs, 0, jobs),
    }
    for part in arguments.only or PARTS:
        print(f"## {part.capitalize()}\n\n{tables[part]()}\n", flush=True)


if __name__ == "__main__":
    main()
