"""Following a guideline's table as a person would, with no part of trynext."""

import csv
from pathlib import Path

STEPS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def fits(row, known, covariates, groups):
    def meets(cell, value):
        if cell.startswith(">="):
            return bool(value) and float(value) >= float(cell[2:])
        return value in groups.get(cell, [cell])

    return all(meets(row[name], known.get(name)) for name in covariates if row.get(name))


def walk(table, subject, covariates, late=(), groups=None):
    """The choices that a subject is given, and whether the last one works."""
    given = []
    while True:
        known = {name: subject[name] for name in covariates if given or name not in late}
        row = next(row for row in table if fits(row, known, covariates, groups or {}))
        tried = {drug for choice in given for drug in choice}
        choices = [row[step].split(" + ") for step in STEPS if row.get(step)]
        if not (choice := next((choice for choice in choices if not tried.issuperset(choice)), None)):
            return given, False
        given.append(choice)
        if any(subject[drug] == "S" for drug in choice):
            return given, True


def figures(table, subjects, covariates, spared, **options):
    """The share whose first choice works, the mean trials, and the share who get the spared drug."""
    walks = [walk(table, subject, covariates, **options) for subject in subjects]
    return (
        sum(works and len(given) == 1 for given, works in walks) / len(walks),
        sum(len(given) for given, _ in walks) / len(walks),
        sum(any(spared in choice for choice in given) for given, _ in walks) / len(walks),
    )
