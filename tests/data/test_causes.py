"""Files that are nearly tables of outcomes: each is read, or refused with its true cause."""

import io
import zipfile

import pytest
from twins import results, workbook, zipped

import trynext

MICS = [0.016, 0.047, 0.19, 0.38, 0.75, 1.5, 3, 12]


@pytest.mark.parametrize(("numbers", "what"), [(MICS, "MICs"), (range(6, 21), "zone diameters")])
def test_raw_tests_in_a_long_table_are_named(read, numbers, what):
    log = "subject,treatment,outcome\n" + "".join(f"{at},cefepime,{number}\n" for at, number in enumerate(numbers))
    read.refuses(log, f"look like {what}")
    assert f"look like {what}" in read(log, continuous=True).warnings[0]
    assert len(read(log.replace("cefepime", "aspirin"))) == len(numbers)


def test_a_mean_with_its_spread_is_named(read):
    read.refuses("a,b\n81.5 ± 0.1,70.2 ± 1\n77 ± 2,71.0 ± 0.4\n", "two numbers")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"resourceType": "Observation", "code": {"text": "AMP"}}\n' * 2, "FHIR"),
        ('<Bundle xmlns="http://hl7.org/fhir"></Bundle>', "FHIR"),
        ("\x0bMSH|^~\\&|LIS\rOBX|1|ST\r", "HL7"),
        (zipped({"lab.db": b"SQLite format 3\x00" + bytes(99)}), "SQLite"),
    ],
)
def test_other_formats_are_named(read, content, cause):
    read.refuses(content, cause)


def test_single_quotes_may_hold_separators_and_apostrophes(read):
    cohort = read("'subject';'a';'b'\n'O''Neil; J';'R';S\n'D'Arcy';'';'S'\n")
    assert results(cohort) == {"O'Neil; J": "a=R b=S", "D'Arcy": "b=S"}


@pytest.mark.parametrize("order", [1, -1])
def test_a_header_of_three_rows_is_read_under_the_drugs(read, order):
    above = [",Amoxicillin,,Meropenem,\n", ",Disk,,Broth,\n"][::order]
    cohort = read("".join(above) + "No,mm,SIR,MIC,SIR\n1,8,R,2,S\n2,20,S,1,S\n", subject="No")
    assert results(cohort)["1"] == "Amoxicillin=R Meropenem=S"


def test_a_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~export.csv").write_text("a,b\nR,S\n")
    assert trynext.read("~export.csv").results == 2


def test_a_newer_spreadsheet_error_is_a_missing_cell(read):
    book = zipfile.ZipFile(io.BytesIO(workbook({"one": [["subject", "a", "b"], ["x", "R", 7], ["y", "S", "S"]]})))
    parts = {name: book.read(name) for name in book.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    assert b'"C2"><v>7' in parts[sheet]
    parts[sheet] = parts[sheet].replace(b'"C2"><v>7', b'"C2" t="e" vm="1"><f t="array" ref="C2">A1:A2</f><v>#SPILL!')
    assert results(read(zipped(parts))) == {"x": "a=R", "y": "a=S b=S"}
