"""Whatever a file holds, reading ends in a cohort that keeps its promises or in an InputError."""

import gzip
import json
import random
from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from formats import arff, statistical, text_frame
from twins import COVARIATES, HEADER, ROWS, parquet, text_of, workbook, zipped

from trynext import InputError
from trynext.data.offer import read_with_offer
from trynext.data.read import read_cases, read_like
from trynext.data.schema import Schema

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]

WIDE = [["subject", "site", "age", "step", "cefepime", "meropenem"], *([*row[:4], row[5], "R"] for row in ROWS)]
CELLS = [
    *("", " ", "NA", "-", "pending", "X", "R", "s*", "SDD", "yes", "0", "1", "2.0", "-1", "1,5", "1.234", "1,234"),
    *("1e999", "inf", "<=2", ">", "16/4", "80+", "9" * 30, "٣", "²", "é", "ß", "İ", "\u200b", '"', "'=", '=""', "a\nb"),
    *("2024-01-31", "01/02/2024", "02/01/24", "13/01/2024 25:00", "45000", "1012024", "0000-00-00", "1:00", "é 1:00z"),
    *("<1", "1 to <2", ">=2", "2 to <1", "+", "999", "1e308", "311223", "1.2024", "0001-01-01", "31/12/9999", "Total"),
    *(
        "visit 1",
        "<=2 S",
        "R (8)",
        "2 U",
        "TO",
        "MIC",
        "SIR",
        "cefepime_I",
        "45%",
        "a=b",
        "*",
        "cefepime",
        "exclude",
        *HEADER,
    ),
]
OPTIONS = {
    "covariates": [COVARIATES, "age", "step"],
    "categorical": ["age"],
    "subject": ["", "site", "subject,site", ["site", "age"]],
    "outcome": ["outcome,age"],
    "recode": [{"R": 1}, {"TO": 2, "U": "S"}, {"1": "S", "S": ""}],
    "rename": [{"cefepime": "meropenem"}, {"Zürich": "a=b", "a": "b=c"}],
    "transposed": [True],
    "step": ["", "age"],
    "treatment": ["", "treatment,site"],
    "treatments": ["cefepime", "cefepime,meropenem", "*e*"],
    "levels": ["R,I,S", "0,1", "no,yes", "<1,>=1"],
    "cuts": ["1,2"],
    "lower_is_better": [True],
    "group": ["site", "subject"],
    "intermediate": ["resistant"],
    "untried": ["R", "1"],
    "first_per": ["site", "subject", "subject,site"],
    "where": [{"site": "Zürich"}, {"age": 61.5}, {"age": ""}],
    "header_row": [1, 2, 99],
    "encoding": ["cp1252", "utf-16", "hex"],
    "decimal": ["comma", "point"],
    "dates": ["day-first", "year-first"],
}


def garbled_rows(draw, table=None):
    rows = [list(row) for row in table or draw.choice([[HEADER, *ROWS], WIDE])][: draw.choice([2, 7, 7])]
    for _ in range(draw.randrange(4)):
        column, pool = draw.randrange(6), draw.sample(CELLS, 2)
        for row in rows[1:] if draw.random() < 0.4 else [draw.choice(rows)]:
            row[column] = draw.choice(pool)
    return rows


def garbled_bytes(draw, content):
    for _ in range(draw.randrange(1, 4)):
        at = draw.randrange(len(content) + 1)
        patch = draw.choice([b"", b'"', b",", b"\n", b"\0", draw.randbytes(1), draw.randbytes(3)])
        content = content[:at] + patch + content[at + draw.choice([0, 1, len(patch), len(patch), 40]) :]
    return content


def garbled_file(draw):
    rows = garbled_rows(draw)
    text = text_of(rows, delimiter=draw.choice(",;\t|"))
    form = draw.choice(["text"] * 8 + ["utf-16", "gzip", "zip", "xlsx", "parquet", "json", "arff", "rds"])
    content = {
        "text": text.encode,
        "utf-16": lambda: text.encode("utf-16"),
        "gzip": lambda: gzip.compress(text.encode(), mtime=0),
        "zip": lambda: zipped({"a.csv": text}),
        "xlsx": lambda: workbook({"one": rows}, merged=[(draw.randrange(6), 1, 3)], hidden=[2]),
        "parquet": lambda: parquet(pl.DataFrame(rows[1:], schema=HEADER, orient="row")),
        "json": lambda: "\n".join(json.dumps(dict(zip(rows[0], row, strict=True))) for row in rows[1:]).encode(),
        "arff": lambda: arff(rows).encode(),
        "rds": lambda: statistical("rds", text_frame(HEADER, rows[1:]), compression=None),
    }[form]()
    return garbled_bytes(draw, content) if draw.random() < 0.35 else content


def check(cohort):
    schema, tried = cohort.schema, cohort.outcomes >= 0
    assert Schema.from_dict(json.loads(json.dumps(schema.to_dict()))) == schema
    assert len(cohort) and tried.any(axis=1).all()
    assert cohort.outcomes.max() < len(schema.scale.levels)
    assert (cohort.categories < [len(known) for known in schema.categorical.values()]).all()
    assert not np.isinf(cohort.numbers).any()
    if cohort.steps is not None:
        assert all(
            sorted(steps[mask]) == list(range(mask.sum())) for steps, mask in zip(cohort.steps, tried, strict=True)
        )


def check_without_flags(path):
    cohort, offer = read_with_offer(str(path), {})
    if cohort is None:
        assert "trynext check" in str(offer)
    else:
        check(cohort)


@pytest.mark.parametrize("seed", range(4))
def test_garbled_files(read, seed):
    draw, fitted, cohorts = random.Random(seed), read(text_of(), covariates=COVARIATES), 0
    for _ in range(100):
        content = garbled_file(draw)
        options = {name: draw.choice(OPTIONS[name]) for name in draw.sample(list(OPTIONS), draw.randrange(3))}
        with suppress(InputError):
            check(read(content, **{"covariates": COVARIATES, **options}))
            cohorts += 1
        with suppress(InputError):
            if draw.random() < 0.5:
                check(read_like(read.path(content), fitted.schema, fitted.options, **options))
            else:
                cases = read_cases(read.path(content), fitted.schema, fitted.options, **options)
                assert cases.outcomes.shape == cases.excluded.shape == (len(cases), 3)
        with suppress(InputError):
            if not options:
                check_without_flags(read.path(content))
    assert cohorts > 10


@pytest.mark.parametrize("kind", ["sav", "dta", "xpt"])
def test_garbled_files_of_statistical_programs(read, kind):
    """Fewer, since each starts a process."""
    draw, cohorts = random.Random(kind), 0
    for _ in range(12):
        content = statistical(kind, text_frame(HEADER, (garbled_rows(draw)[1:])))
        with suppress(InputError):
            check(read(garbled_bytes(draw, content) if draw.random() < 0.6 else content, covariates=COVARIATES))
            cohorts += 1
    assert cohorts


STAGED = [["subject", "site", "d1", "r1", "d2", "r2"], *([*row[:2], row[4], row[5], "x", "S"] for row in ROWS)]
MEASURED = [[*row[:2], "<=2", row[5], ">8", "R"] for row in ROWS]
LAYOUTS = {
    "stages": (STAGED, {"treatment": "d1,d2", "outcome": "r1,r2"}),
    "key": ([HEADER, *ROWS], {"subject": "subject,site"}),
    "transposed": ([list(row) for row in zip(*WIDE, strict=True)], {"transposed": True, "treatments": "*e*e*"}),
    "neighbours": ([["subject", "site", "a MIC", "a SIR", "b MIC", "b SIR"], *MEASURED], {}),
    "two rows": ([["subject", "site", "a", "", "b", ""], ["", "", "MIC", "SIR", "MIC", "SIR"], *MEASURED], {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_garbled_layouts(read, layout):
    (table, flags), draw, cohorts = LAYOUTS[layout], random.Random(layout), 0
    for _ in range(40):
        content = text_of(garbled_rows(draw, table)).encode()
        content = garbled_bytes(draw, content) if draw.random() < 0.2 else content
        options = {name: draw.choice(OPTIONS[name]) for name in draw.sample(list(OPTIONS), draw.randrange(2))}
        with suppress(InputError):
            cohort = read(content, **{"covariates": "site", **flags, **options})
            check(cohort)
            cohorts += 1
            check(read_like(read.path(text_of(garbled_rows(draw, table))), cohort.schema, cohort.options))
        with suppress(InputError):
            check_without_flags(read.path(content))
    assert cohorts > 3
