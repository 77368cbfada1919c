"""Quotas on real isolates, against the best fixed lists and against logistic regression with a linear programme."""

import argparse
from pathlib import Path

from benchmarks.stewardship.cohorts import STUDIES
from benchmarks.stewardship.curves import measure
from benchmarks.stewardship.show import figure, tables


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stewardship", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data")
    parser.add_argument("--only", choices=STUDIES, action="append", help="use just these data; may be repeated")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the split and of the fit")
    parser.add_argument("--figure", type=Path, help="write the curves to this PNG file")
    arguments = parser.parse_args()
    findings = {
        name: measure(STUDIES[name](arguments.data, arguments.seed), arguments.seed)
        for name in arguments.only or STUDIES
    }
    print(tables(findings))
    if arguments.figure:
        arguments.figure.write_bytes(figure(findings))


if __name__ == "__main__":
    main()
