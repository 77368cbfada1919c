"""From an export, rules, a guideline and a quota to the report and the protocol."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from app_pages import confirm, drop, made, shown_advice, worded
from playwright.sync_api import expect

import trynext

DRUGS = ["cefepime", "gentamicin", "meropenem"]


def give(page, name, text):
    page.set_input_files("#guideline-file", {"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return Path(shutil.copy(download.value.path(), download.value.suggested_filename))


@pytest.mark.slow
def test_an_export_and_a_guideline_give_the_report_and_the_protocol(page, app, faults, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = trynext.HospitalWorld().panel(300, seed=0).to_frame("wide").select("organism", *DRUGS)
    table.with_columns(collected=pl.format("{}-03-15", 2020 + pl.int_range(pl.len()) % 4)).write_csv("export.csv")
    drop(page, Path("export.csv"))
    expect(page.locator("#about-date")).to_contain_text("“collected” looks like")
    expect(page.locator("#date")).to_have_value("")
    page.select_option("#date", "collected")
    page.select_option("#infection", "bloodstream")
    confirm(page, ["R", "I", "S"])
    page.click("#to-wishes")
    page.locator("#quotas").get_by_label("meropenem").check()
    page.fill("#quotas-0-share", "40")
    page.click("#more-wishes summary")
    page.select_option("#model", "smoothed")

    give(page, "partial.csv", "organism,first\nE. coli,cefepime\n")
    expect(page.locator("#guideline-add-fault")).to_contain_text("“Keep only some rows”")
    page.click("#make")
    expect(page.locator("#wishes-status")).to_have_text("First correct what is marked.")
    Path("our guideline.csv").write_text("organism,first,second\nE. coli,gentamicin,meropenem\n,cefepime,meropenem\n")
    page.set_input_files("#guideline-file", "our guideline.csv")
    expect(page.locator("#guideline-status")).to_contain_text("has 2 rows")
    give(page, "<b>wrong.csv", "first\nnothing known\n")
    expect(page.locator("#guideline-refusal")).to_contain_text("“<b>wrong.csv” was not taken")
    # Chromium itself logs each refusal.
    faults[:] = [fault for fault in faults if "status of 422" not in fault]
    page.click("#make")

    policy = made(page)
    assert len(app.files()) == 3, "the export, the policy and one guideline"
    expect(page.locator("#report-stale")).to_be_hidden()
    assert "Against the guideline" in downloaded(page, "#download-report").read_text()
    fit, report = page.text_content("#commands").split("\n\n")
    assert ("--date collected" in fit, "--guideline" in fit) == (True, False)
    assert "--guideline 'our guideline.csv'" in report
    assert "guideline=trynext.read_guideline('our guideline.csv')" in page.text_content("#python")

    page.click("#protocol summary")
    page.fill("#protocol-without", "cephalosporins")
    page.fill("#protocol-source", "<i>Ward 3</i>")
    printed = downloaded(page, "#protocol-html").read_text()
    assert ("&lt;i&gt;Ward 3" in printed, "has not been tested" in printed) == (True, True)
    policy.protocol(without=["cephalosporins"], source="<i>Ward 3</i>").save("expected.csv")
    assert downloaded(page, "#protocol-csv").read_bytes() == Path("expected.csv").read_bytes()
    workbook = downloaded(page, "#protocol-xlsx")
    page.click("#to-wishes")
    page.set_input_files("#guideline-file", workbook)
    expect(page.locator("#guideline-status")).to_contain_text("“protocol.xlsx” has")
    page.click("#guideline-remove")
    page.click("#to-report")
    expect(page.locator("#report-stale")).to_be_visible()

    page.click("#to-case")
    page.locator("#started").get_by_label("meropenem").check()
    assert shown_advice(page) == worded(policy.next(started=["meropenem"]))
    page.click("#other-results summary")
    page.locator("#tried").get_by_label("meropenem").select_option("R")
    assert shown_advice(page) == worded(policy.next(tried={"meropenem": "R"}))


def test_a_guideline_is_known_by_its_id_and_never_by_a_path(app, tmp_path):
    (path := tmp_path / "guideline.csv").write_text("first\na\n")
    app.upload(b"a,b\nS,R\n", "table.csv", "data")
    data = app.state()["data"]["id"]
    for action in ("guideline", "job"):
        assert app.send("POST", f"/api/data/{data}/{action}", {"reading": {}, "guideline": str(path)}).status == 409
    assert app.upload(b"first\nb\n", str(path), "guideline").status == 200
    assert path.read_text() == "first\na\n"
