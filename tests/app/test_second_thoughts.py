"""The page loses and ignores nothing that the user said, however often they change their mind, and names no flag.

The tables have too few subjects for a report, so that a policy takes a moment.
"""

import re
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from app_pages import confirm, drop, let_fall, made, shown_advice, worded
from playwright.sync_api import expect
from twins import workbook

import trynext

pytestmark = pytest.mark.slow

OFFERS = Path(__file__).parents[1] / "cases" / "offers"
PANEL = "organism,ampicillin,cefepime,meropenem\n" + "".join(
    f"{'AB'[n % 2]},{'RS'[n % 3 > 0]},{'RS'[n % 4 > 0]},S\n" for n in range(9)
)


@pytest.fixture
def bring(page, tmp_path):
    def bring(text, name="isolates.csv"):
        (tmp_path / name).write_text(text)
        drop(page, tmp_path / name)
        settle(page)

    return bring


@pytest.fixture
def refusals(faults):
    """Chromium itself logs each refusal."""
    yield
    faults[:] = [fault for fault in faults if "status of 422" not in fault]


def settle(page):
    expect(page.locator("#opening")).to_be_hidden()
    expect(page.locator("#opened")).to_have_attribute("aria-busy", "false")


def type_in(page, id, text):
    page.fill(f"#{id}", text)
    page.keyboard.press("Tab")


def unfold(page, id):
    page.evaluate("id => document.getElementById(id).open = true", id)


def wish(page, levels="RS"):
    confirm(page, list(levels))
    page.click("#to-wishes")
    unfold(page, "more-wishes")
    page.select_option("#model", "smoothed" if levels else "")


def make(page):
    page.click("#make")
    policy = made(page)
    assert page.is_hidden("#report-stale"), page.text_content("#job-problem")
    return policy


def rename(page, place, old, new):
    page.click("#to-table")
    unfold(page, "narrowing")
    if not page.locator(f"#rename-{place}-old").count():
        page.click("#rename-add")
    type_in(page, f"rename-{place}-old", old)
    type_in(page, f"rename-{place}-new", new)
    page.click("#to-wishes")
    expect(page.locator("#step-wishes")).to_be_visible()


def part(page, column, label):
    page.get_by_role("combobox", name=column, exact=True).select_option(label=label)


def blamed(page):
    return {
        note.get_attribute("id").removesuffix("-fault"): note.text_content() for note in page.locator(".fault").all()
    }


def ticked(page, id):
    return page.locator(f"#{id} .chip:has(:checked)").all_text_contents()


def meanings(page):
    settle(page)
    rows = page.locator(".code").all()
    return {
        row.locator("b").text_content(): "".join(row.locator("[aria-pressed=true]").all_inner_texts()) for row in rows
    }


def mean(page, code, meaning):
    page.get_by_role("group", name=f"The code {code}", exact=True).get_by_role(
        "button", name=meaning, exact=True
    ).click()
    settle(page)


def test_choices_follow_a_rename_and_one_that_cannot_is_pointed_out(page, bring, refusals):
    bring(PANEL)
    wish(page)
    page.check("#quotas-0-2")
    page.fill("#quotas-0-share", "80")
    page.fill("#cost-0", "2")
    page.fill("#cost-1", "3")
    make(page)
    page.click("#report-next")
    page.check("#exclude-2")
    page.check("#exclude-1")

    rename(page, 0, "Meropenem", "a reserve drug")
    rename(page, 0, "Meropenem", "MEM")
    assert (ticked(page, "quotas"), blamed(page)) == (["MEM"], {})
    rename(page, 1, "cefepime", "ampicillin")
    assert blamed(page) == {"cost-0": "The treatments that were merged cost 2 and 3. Give one cost."}
    page.fill("#cost-0", "4")
    policy = make(page).to_dict()
    assert policy["quotas"] == [{"treatments": ["MEM"], "share": 0.8}]
    assert policy["costs"] == {"ampicillin": 4, "MEM": 1}
    page.click("#report-next")
    page.uncheck("#exclude-0")
    assert ticked(page, "exclude") == ["MEM"]

    page.click("#to-table")
    part(page, "meropenem", "Not used")
    page.click("#to-wishes")
    page.click("#make")
    assert blamed(page)["quotas-0-0"].startswith("The data as they are now read have no “MEM”.")
    expect(page.locator("#quotas-0-0")).to_be_focused()
    page.get_by_role("button", name="Remove").click()
    assert make(page).to_dict()["quotas"] == []
    page.click("#report-next")
    expect(page.locator("#case-lost")).to_contain_text("“cannot have MEM”")


def test_a_wrong_file_loses_nothing(page, app, bring, tmp_path, refusals):
    bring(PANEL)
    wish(page)
    page.fill("#delta", "30")
    policy = make(page)
    (tmp_path / "letter.pdf").write_bytes(b"%PDF-1.7")
    let_fall(page, tmp_path / "letter.pdf")
    expect(page.locator("#file-problem")).to_contain_text("not a table")
    bring("item,price\nmilk,2\n", "shopping.csv")
    page.click("#to-case")
    assert shown_advice(page) == worded(policy.next())
    expect(page.locator("#case-stale")).to_contain_text("it was made from “isolates.csv”")

    page.click("#to-table")
    for name in ("letter.pdf", "isolates.csv"):
        page.get_by_role("button", name=f"Go back to “{name}”").click()
    page.click("#to-wishes")
    expect(page.locator("#delta")).to_have_value("30")
    page.click("#to-report")
    assert (page.is_visible("#download-policy"), page.is_visible("#report-stale")) == (True, False)

    bring(PANEL.replace("B,", "C,"), "corrected.csv")
    expect(page.locator("#carried")).to_contain_text("your choices for them are kept")
    wish(page)
    assert make(page).delta == 0.3
    assert (app.state()["earlier"], len(app.files())) == ([], 2)


def test_a_field_says_what_is_wrong_with_it(page, app, bring):
    bring(PANEL)
    unfold(page, "narrowing")
    page.click("#where-add")
    assert blamed(page) == {"where-0-value": "Give the value, or remove this condition."}
    page.get_by_role("button", name="Remove").click()
    wish(page)
    before = app.state()["job"]
    page.check("#quotas-0-2")
    page.fill("#quotas-0-share", "")
    page.click("#quotas-add")
    page.click("#regimens-add")
    page.check("#regimens-0-0")
    page.fill("#budget", "1,5")
    page.click("#make")
    assert blamed(page) == {
        "quotas-0-share": "Give a percentage from 0 to 100.",
        "quotas-1-0": "Tick the treatments that this limit is for, or remove it.",
        "regimens-0-0": "Tick two or more treatments, or remove this combination.",
        "budget": "Give a number above 0, with a decimal point and no comma.",
    }
    page.fill("#quotas-0-share", "50 %")
    page.check("#quotas-1-2")
    assert blamed(page)["quotas-1-share"] == "Another limit gives “meropenem” 50%. Keep one of the two."
    page.click("#make")
    assert (page.is_visible("#step-wishes"), (app.state()["job"] or {}).get("data")) == (
        True,
        (before or {}).get("data"),
    )


def test_a_saved_policy_is_marked_once_the_file_or_a_choice_changes(page, bring, policy_file):
    def is_marked():
        page.click("#to-case")
        shown_advice(page)
        return page.is_visible("#case-stale")

    def open_policy():
        with page.expect_response(re.compile("/advice")):
            let_fall(page, policy_file)
        assert not is_marked()

    bring(PANEL)
    wish(page)
    open_policy()
    for delta, expected in (("20", True), ("5", False)):
        page.click("#to-wishes")
        page.fill("#delta", delta)
        assert is_marked() == expected
    bring(PANEL, "another.csv")
    assert is_marked()
    assert page.text_content("#case-stale").startswith("This is out of date: it is the saved policy “hospital.trynext”")


@pytest.mark.parametrize("page", [""], indirect=True, ids=["fresh"])
def test_a_result_that_is_clicked_twice_counts_once(advising, page):
    shown_advice(page)
    worst = page.locator("#results button").last
    worst.hover()
    # No time passes between the clicks, however slow this computer is.
    page.evaluate("() => { window.setTimeout = (action) => (window.timePasses = action); }")
    first = page.text_content("#headline")
    worst.click()
    expect(page.locator("#headline")).not_to_have_text(first)
    worst.click(force=True)
    page.evaluate("() => timePasses()")
    shown_advice(page)
    # As late as a system may still call it a double click.
    worst.dispatch_event("click", {"detail": 2})
    assert page.locator("#trail li").all_text_contents() == [f"{first.removeprefix('Try ')}: R"]


def test_refusals_and_warnings_name_fields_and_percentages(page, bring):
    bring("organism,ampicillin,meropenem\n" + "A,R,S\nA,R,S\nB,S,R\n" * 3)
    wish(page)
    page.check("#quotas-0-1")
    page.fill("#quotas-0-share", "2.5")
    page.click("#make")
    expect(page.locator("#job-problem")).to_contain_text(
        re.compile(
            r"The limit of 2\.5% on 'meropenem' cannot be met\. The chance of a miss that you accept \(5%\) needs it "
            r"for more subjects: the lowest share that can be met is [\d.]+%\. Raise the limit, accept a higher"
        )
    )
    page.click("#to-wishes")
    expect(page.locator("#wishes-problem")).to_be_visible()
    page.select_option("#together", "2")
    expect(page.locator("#wishes-problem")).to_be_hidden()
    assert "--" not in page.inner_html("#step-table") + page.inner_html("#step-wishes")


def test_every_code_is_shown_with_its_meaning_and_can_be_changed(page, bring):
    bring("ampicillin,cefepime\nR,S\n-,SDD\nS,-\nres,S\nS,\n")
    assert meanings(page) == {"-": "Not tested", "R": "R", "S": "S", "SDD": "I", "res": "R"}
    assert page.text_content("#read-status") == "5 subjects, 2 treatments, 7 results"
    mean(page, "-", "R")
    mean(page, "SDD", "S")
    mean(page, "R", "Not tested")
    assert meanings(page) == {"-": "R", "R": "Not tested", "S": "S", "SDD": "S", "res": "R"}
    confirm(page, ["R", "S"])
    page.click("#table-next")
    expect(page.locator("#check-counts tbody tr")).to_have_text(
        ["ampicillin42 (50%)2 (50%)", "cefepime41 (25%)3 (75%)"]
    )


def test_columns_of_local_codes_can_be_chosen_and_mapped_and_unused_ones_are_listed(page, bring):
    bring("ampicillin,cefepime,XQ,remark\nR,S,u,a\nS,S,w,b\nS,R,u,c\n")
    part(page, "XQ", "Not used")
    confirm(page, ["R", "S"])
    assert page.text_content("#unused") == "Not used: “XQ”, “remark”."
    page.click("#table-next")
    expect(page.locator("#check-changes div").first).to_have_text("Droppedcolumns that are not used: “XQ”, “remark”")

    bring("XP,XQ\nu,u\nw,w\nw,u\n", "local.csv")
    for column in ("XP", "XQ"):
        part(page, column, "A treatment's results")
    assert meanings(page) == {"u": "", "w": ""}
    mean(page, "u", "S")
    mean(page, "w", "R")
    confirm(page, ["R", "S"])
    page.click("#table-next")
    expect(page.locator("#check-counts tbody tr")).to_have_text(["XP32 (67%)1 (33%)", "XQ31 (33%)2 (67%)"])


def test_the_sheet_and_the_kind_of_column_are_chosen_from_lists(page, tmp_path, refusals):
    calls = [["AMP_CLSI", "AMP_EUCAST", "GEN_CLSI", "GEN_EUCAST"], [*"SRSS"], [*"SRSR"], [*"RRSS"]]
    (tmp_path / "lab.xlsx").write_bytes(workbook({"Notes": [["a", "c"], ["b", "d"]], "Blood": calls}))
    let_fall(page, tmp_path / "lab.xlsx")
    expect(page.locator("#file-problem")).to_contain_text("Choose one with “Sheet”")
    assert page.locator("#sheet option").all_text_contents() == ["Choose one", "Notes", "Blood"]
    page.select_option("#sheet", "Blood")
    for kind in ("CLSI", "EUCAST"):
        page.get_by_role("radio", name=f"'*_{kind}' holds the calls to use").check()
    confirm(page, ["R", "S"])
    for sheet in ("Notes", "Blood"):
        page.select_option("#sheet", sheet)
        settle(page)
    page.click("#table-next")
    expect(page.locator("#check-counts tbody tr")).to_have_text(["AMP33 (100%)0 (0%)", "GEN31 (33%)2 (67%)"])


def checked(page):
    """What step 2 is told, and the arguments that it asks with."""
    settle(page)
    page.check("#confirm")
    with page.expect_response(re.compile("/check$")) as answer:
        page.click("#table-next")
    expect(page.locator("#checked")).to_be_visible()
    page.click("#to-table")
    return answer.value.json()["check"], answer.value.request.post_data_json


def test_a_question_is_asked_and_nothing_is_picked(page):
    drop(page, OFFERS / "n_of_1.csv")
    settle(page)
    assert (page.locator("#answers :checked").count(), page.input_value("#direction")) == (0, "")
    assert (page.is_visible("#confirm"), page.text_content("#reason-4")) == (False, "named like an outcome")
    page.click("#table-next")
    expect(page.locator("#answer-0")).to_be_focused()
    part(page, "Period", "Not used")
    page.get_by_role("radio", name="Small numbers are good").check()
    found, sent = checked(page)
    assert (sent["lower_is_better"], sent["repeats"], "step" in sent) == (True, "mean", False)
    assert found["by_treatment"]["active"]["measurements"]["mean"] == pytest.approx(4.052, abs=1e-3)
    assert (page.is_visible("#reason-2"), "alpha" in page.text_content("#checked")) == (False, False)

    page.select_option("#direction", "higher")
    page.select_option("#repeats", "")
    expect(page.get_by_role("radio", name="Large numbers are good")).to_be_checked()
    assert {"lower_is_better", "repeats"}.isdisjoint(checked(page)[1])


def test_an_answer_and_the_order_of_the_levels_never_disagree(page):
    drop(page, OFFERS / "history_columns.csv")
    page.get_by_role("radio", name="No is good").check()
    confirm(page, ["yes", "no"])
    page.click("#reverse")
    expect(page.get_by_role("radio", name="Something else")).to_be_checked()
    page.get_by_role("radio", name="No is good").check()
    confirm(page, ["yes", "no"])


def test_failed_runs_count_as_the_worst_and_the_statuses_can_be_changed(page):
    drop(page, OFFERS / "solver_status.csv")
    found, _ = checked(page)
    assert ticked(page, "failures") == ["timeout", "crash", "memout"]
    assert found["by_treatment"]["birch"]["measurements"]["mean"] == pytest.approx(882.1, abs=0.1)
    page.get_by_role("checkbox", name="crash").uncheck()
    found, sent = checked(page)
    assert sent["failed"] == {"runstatus": ["timeout", "memout"]}
    assert any("“How the trial ended”" in warning for warning in found["warnings"])


def test_a_guessed_kind_of_call_can_be_changed_and_its_drugs_keep_their_names(page):
    drop(page, OFFERS / "vitek_triplets.csv")
    assert checked(page)[1]["treatments"] == ["*-Expertized"]
    part(page, "GM-Other-Expertized", "Not used")
    page.select_option("#column-kind", label="Such as AM-Other-Instrument, CRO-Other-Instrument")
    found, sent = checked(page)
    assert sent["treatments"] == [f"{code}-Other-Instrument" for code in ("AM", "CRO", "CIP")]
    assert found["treatments"] == ["Ampicillin", "Ceftriaxone", "Ciprofloxacin"]


def test_codes_of_organisms_stay_codes_and_zones_are_no_measurements(page, refusals):
    drop(page, OFFERS / "organism_numbers.csv")
    assert checked(page)[1]["categorical"] == ["Organism code"]
    drop(page, OFFERS / "disk_numbers.csv")
    expect(page.locator("#no-guess")).to_contain_text("zone diameters")
    part(page, "IMIPENEM", "A treatment's results")
    expect(page.locator("#read-problem")).to_contain_text("zone diameters")
    assert "Measurements" not in page.text_content("#read-problem") + page.text_content("#no-guess")


def test_a_program_is_told_of_what_its_case_would_lose(advising, page, refusals):
    def ask(body):
        headers = {"Authorization": f"Bearer {advising.token}", "Content-Type": "application/json"}
        script = "async (init) => { const got = await fetch('/api/next', init); return [got.status, await got.json()] }"
        return page.evaluate(script, {"method": "POST", "headers": headers, "body": body})

    for body, key in (
        ('{"exclude": ["cefepime"], "exclude": ["meropenem"]}', "exclude"),
        ('{"tried": {"cefepime": "R", "cefepime": "S"}}', "cefepime"),
    ):
        assert ask(body) == [422, {"detail": f"The key {key!r} is given twice, with different values. Give it once."}]
    assert ask('{"tried": {"cefepime": "Q"}}')[0] == 422
    status, advice = ask('{"tried": {"cefepime": "pending", "gentamicin": "X"}, "given": {"organism": "?"}}')
    assert (status, advice["warnings"][:3]) == (
        200,
        [
            "'pending' is no result, so it is left out for 'cefepime'.",
            "'X' is no result, so it is left out for 'gentamicin'.",
            "'?' is no value, so 'organism' counts as left blank.",
        ],
    )


def test_a_files_name_is_never_a_path(page, tmp_path):
    path = tmp_path / "lab.xpt"
    pyreadstat.write_xport(pd.DataFrame({"AMP": [*"RS"], "GEN": [*"SS"]}), path)
    (tmp_path / "formats.sas7bcat").write_bytes(b"Whoever opens this fails.")
    page.set_input_files("#file", {"name": str(path), "mimeType": "", "buffer": path.read_bytes()})
    expect(page.locator("#file-name")).to_have_text(str(path))
    expect(page.locator("#opened, #file-problem").locator("visible=true")).to_have_id("opened")
    with pytest.raises(trynext.InputError, match="damaged"):
        trynext.read(path)


def test_measurements_can_be_spared_combined_and_described_late(page, bring):
    rows = [f"{'AB'[n % 2]},{10.5 + n},{20.25 - n},{14 + n % 4}" for n in range(9)]
    bring("\n".join(["ward,first,second,third", *rows]))
    for column in ("first", "second", "third"):
        part(page, column, "A treatment's results")
    part(page, "ward", "Describes the subject")
    page.select_option("#kind", "continuous")
    page.select_option("#direction", "higher")
    wish(page, [])
    page.fill("#delta", "60")
    page.check("#quotas-0-2")
    page.fill("#quotas-0-share", "90")
    page.click("#regimens-add")
    page.check("#regimens-0-0")
    page.check("#regimens-0-1")
    page.select_option("#late-0", "late")
    policy = make(page)
    assert (policy.quotas, policy.regimens, policy.late) == ({"third": 0.9}, [("first", "second")], ["ward"])
    page.click("#report-next")
    assert shown_advice(page) == worded(policy.next())


def test_the_page_follows_a_dark_theme_but_not_in_print(page):
    def paper():
        return page.evaluate("getComputedStyle(document.body).backgroundColor")

    page.emulate_media(color_scheme="dark")
    assert paper() == "rgb(20, 25, 31)"
    page.emulate_media(media="print")
    assert paper() == "rgb(255, 255, 255)"
    page.emulate_media(media="screen", color_scheme="light")


def test_the_app_asks_for_the_infection_and_takes_a_file_of_rules(page, bring, refusals, tmp_path):
    bring(PANEL.replace("A,", "E. coli,").replace("B,", "K. pneumoniae,"))
    page.select_option("#infection", "bloodstream")
    (own := tmp_path / "local.toml").write_text('[[rule]]\nnever = ["cefepime"]')
    page.set_input_files("#own-rules", own)
    expect(page.locator("#read-problem")).to_contain_text("'local.toml', line 1")
    own.write_text('[[rule]]\nnever = ["cefepime"]\nbecause = "It is out of stock"')
    page.set_input_files("#own-rules", own)
    expect(page.locator("#read-problem")).to_be_hidden()
    settle(page)
    wish(page)
    policy = make(page)
    assert policy.to_dict()["rules"] == ["antibiotics", "bloodstream", "local.toml"]
    advice = policy.next({"organism": "Klebsiella pneumoniae"})
    assert (advice.treatment, advice.left_out["cefepime"]) == ("meropenem", "It is out of stock")
    assert "--rules bloodstream --rules local.toml" in page.text_content("main")
