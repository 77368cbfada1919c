"""A small clean log, and the means to compare an untidy twin's cohort with its own."""

import csv
import io
import zipfile

import pytest
import xlsxwriter

import trynext

HEADER = ["subject", "site", "age", "step", "treatment", "outcome"]
ROWS = [
    ["067", "Zürich", "61.5", "1", "meropenem", "R"],
    ["067", "Zürich", "61.5", "2", "cefepime", "S"],
    ["67", "São Paulo, BR", "8.25", "9", "gentamicin", "R"],
    ["67", "São Paulo, BR", "8.25", "10", "cefepime", "I"],
    ["a1", "", "", "1", "gentamicin", "S"],
    ["b2", "Zürich", "40", "1", "meropenem", "S"],
]
COVARIATES = ["site", "age"]
EXPECTED = {
    "levels": ["r", "i", "s"],
    "rows": [
        ("067", "zürich", 61.5, 1, "meropenem", "r"),
        ("067", "zürich", 61.5, 2, "cefepime", "s"),
        ("67", "são paulo, br", 8.25, 1, "gentamicin", "r"),
        ("67", "são paulo, br", 8.25, 2, "cefepime", "i"),
        ("a1", None, None, 1, "gentamicin", "s"),
        ("b2", "zürich", 40.0, 1, "meropenem", "s"),
    ],
}


def text_of(rows=(HEADER, *ROWS), **dialect):
    stream = io.StringIO()
    csv.writer(stream, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(sheets, top=0, left=0, merged=(), hidden=()):
    """`merged` has the column, first row and last row of each block, and `hidden` has rows, in the last sheet."""
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True, "default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(top + place, left, row)
        for column, first, last in merged:
            sheet.merge_range(top + first, left + column, top + last, left + column, rows[first][column])
        for place in hidden:
            sheet.set_row(top + place, options={"hidden": True})
    return stream.getvalue()


def parquet(frame):
    stream = io.BytesIO()
    frame.write_parquet(stream)
    return stream.getvalue()


def meaning(cohort):
    """What a cohort says, but for letter case."""
    rows = [tuple(cell.lower() if isinstance(cell, str) else cell for cell in row) for row in cohort.to_frame().rows()]
    return {"levels": [level.lower() for level in cohort.schema.scale.levels], "rows": rows}


def results(cohort):
    """Each subject's results as "treatment=outcome", in their order."""
    found = {}
    for subject, treatment, outcome in cohort.to_frame().select("subject", "treatment", "outcome").rows():
        found.setdefault(subject, []).append(f"{treatment}={outcome}")
    return {subject: " ".join(tried) for subject, tried in found.items()}


class Reader:
    """Reads text or bytes through a file called data.csv."""

    def __init__(self, folder):
        self.folder = folder

    def path(self, content):
        path = self.folder / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def __call__(self, content, **options):
        return trynext.read(self.path(content), **options)

    def refuses(self, content, *words, **options):
        with pytest.raises(trynext.InputError) as caught:
            self(content, **options)
        assert [word for word in words if word not in str(caught.value)] == [], str(caught.value)
