"""The page in the system's Chromium, from a file to a case."""

import re
import shutil
from pathlib import Path

import polars as pl
import pytest
from app_pages import confirm, drop, made, shown_advice, worded
from apps import soon
from playwright.sync_api import expect

import trynext

pytestmark = pytest.mark.slow

EXPORTS = Path(__file__).parents[1] / "cases" / "exports"


def copied(page, what):
    page.evaluate("document.getElementById('recipe').open = true")
    page.press(f"#copy-{what}", "Enter")
    return page.evaluate("navigator.clipboard.readText()")


def same_advice(one, other):
    return (one.tree().to_dict(), one.next().to_dict()) == (other.tree().to_dict(), other.next().to_dict())


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def explain_codes(page):
    for code, meaning in {"U": "S", "D": "I", "V": "Not tested", "E": "Not tested"}.items():
        page.get_by_role("group", name=f"The code {code}").get_by_role("button", name=meaning, exact=True).click()


def name_the_limit(page):
    page.get_by_label("TO as a number").fill("600")
    page.keyboard.press("Enter")


def correct_the_key(page):
    page.get_by_role("combobox", name="collected").select_option(label="The subject's ID")


@pytest.mark.parametrize(
    ("name", "correct", "levels", "flags"),
    [
        ("lab_codes_udve.csv", explain_codes, ["R", "I", "S"], "--untried V,E --recode U=S --recode D=I"),
        ("timeout_words.csv", name_the_limit, [], "--continuous --lower-is-better --recode TO=600"),
        ("composite_isolate_key.csv", correct_the_key, ["R", "S"], "--subject patient,collected,organism"),
    ],
)
def test_an_export_gives_the_policy_of_the_copied_command(page, command_line, name, correct, levels, flags):
    drop(page, Path(shutil.copy(EXPORTS / name, name)))
    if correct:
        correct(page)
    confirm(page, levels)
    assert fits(page)
    page.click("#to-wishes")
    page.click("#more-wishes summary")
    page.select_option("#model", "smoothed" if levels else "")
    page.click("#make")
    downloaded, (fit, report) = made(page), copied(page, "commands").split("\n\n")
    assert flags in fit
    assert report == fit.replace("fit", "report", 1).replace("policy.trynext", "report.html")
    command_line(fit)
    assert same_advice(downloaded, trynext.load("policy.trynext"))
    names = {}
    exec(copied(page, "python").rpartition("\n")[0], names)
    assert same_advice(downloaded, names["policy"])
    if not levels:
        page.click("#report-next")
        page.fill("#result-0", "123.4")
        page.click("#enter-results")
        assert shown_advice(page) == worded(downloaded.next(tried={downloaded.next().treatment: 123.4}))
    # The others have too few subjects for a report.
    if name == "lab_codes_udve.csv":
        with page.expect_download() as download:
            page.click("#download-report")
        assert "12 subjects" in Path(download.value.path()).read_text()
        page.locator("iframe").scroll_into_view_if_needed()
        expect(page.frame_locator("iframe").locator("body.live #finding")).to_be_visible()
        assert fits(page)


def press(page, id, key="Enter"):
    """Gets to a control with the Tab key alone."""
    for _ in range(150):
        if page.evaluate("document.activeElement.id") == id:
            return page.keyboard.press(key)
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab does not reach {id}.")


def test_a_simulated_log_goes_to_a_policy_and_a_case_by_keyboard(page, app, command_line):
    log = trynext.HospitalWorld().log(200, seed=0).to_frame("long").drop("age_group", "ward")
    log = log.filter(pl.col("treatment").is_in(["cefepime", "gentamicin", "meropenem"]))
    log.with_columns(age=40 + pl.col("subject").rank("dense") % 2 * 30).write_csv("a log.csv")
    with page.expect_file_chooser() as chooser:
        press(page, "choose")
    chooser.value.set_files("a log.csv")
    expect(page.locator("#file-name")).to_have_text("a log.csv")
    expect(page.locator("#read-status")).to_contain_text("3 treatments")
    press(page, "table-next")
    expect(page.locator("#read-status")).to_have_text("First confirm which result is best.")
    page.keyboard.press("Space")
    press(page, "table-next")
    counts = trynext.check(trynext.read("a log.csv", covariates=["organism", "age"])).by_treatment["cefepime"].counts
    expect(page.locator("#check-counts tbody tr").first).to_contain_text(
        re.compile(" .*".join(map(str, counts.values())))
    )
    assert fits(page)

    press(page, "check-next")
    press(page, "delta", "Backspace")
    page.keyboard.type("30")
    press(page, "quotas-0-2", "Space")
    press(page, "quotas-0-share", "Backspace")
    page.keyboard.type("70")
    press(page, "regimens-add")
    page.keyboard.press("Space")
    press(page, "regimens-0-1", "Space")
    press(page, "late-0", "ArrowDown")
    assert fits(page)
    press(page, "make")
    expect(page.locator("#step-report :is(#made, #ended):visible")).not_to_have_count(0)
    press(page, "cancel")
    downloaded, fit = made(page), copied(page, "commands").splitlines()[0]
    assert page.text_content("#job-problem").endswith("has no report. You cancelled the work.")
    assert "--delta 0.3 --quota meropenem=0.7 --regimen cefepime,gentamicin --late organism" in fit
    command_line(fit)
    assert same_advice(downloaded, trynext.load("policy.trynext"))

    press(page, "report-next")
    press(page, "number-0", "6")
    page.keyboard.type("7.5")
    press(page, "exclude-2", "Space")
    first = downloaded.next({"age": 67.5}, exclude=["meropenem"])
    assert (shown_advice(page), first.treatments) == (worded(first), ["cefepime", "gentamicin"])
    press(page, "result-0", "End")
    press(page, "result-1", "End")
    press(page, "enter-results")
    last = downloaded.next({"age": 67.5}, {"cefepime": "R", "gentamicin": "R"}, ["meropenem"])
    assert (shown_advice(page), last.action, fits(page)) == (worded(last), "stop", True)

    soon(lambda: '["gentamicin","R"]' in app.send("GET", "/api/draft").json["text"])
    page.reload()
    assert shown_advice(page) == worded(last)
    page.click("#to-wishes")
    assert (page.input_value("#delta"), page.is_checked("#quotas-0-2")) == ("30", True)
    page.fill("#delta", "20")
    page.click("#to-case")
    expect(page.locator("#step-case .stale")).to_be_visible()


def test_bad_input_gets_the_librarys_message_and_keeps_the_choices(page, app, faults):
    drop(page, EXPORTS / "clean.csv")
    confirm(page, ["R", "I", "S"])
    page.click("#swap-1")
    expect(page.locator("#confirm")).not_to_be_checked()
    expect(page.locator("#to-wishes")).to_have_attribute("aria-disabled", "true")
    page.click("#narrowing summary")
    page.click("#where-add")
    page.select_option("#where-0-column", "organism")
    page.fill("#where-0-value", "E. colli")
    page.keyboard.press("Tab")
    soon(lambda: "E. colli" in app.send("GET", "/api/draft").json["text"])
    expect(page.locator("#read-problem")).to_contain_text("Did you mean 'E. coli'?")
    page.reload()
    expect(page.locator("#read-problem")).to_contain_text("Did you mean 'E. coli'?")
    page.fill("#where-0-value", "E. coli")
    page.keyboard.press("Tab")
    confirm(page, ["I", "R", "S"])
    # Chromium itself logs each refusal.
    assert ["status of 422" in fault for fault in faults] == [True, True]
    faults.clear()


def test_users_text_stays_text(page, tmp_path):
    names = ["<img src=x onerror=alert(1)>", "__proto__", "a. b</script><b>"]
    path = tmp_path / "<b onclick=alert(1)>.csv"
    rows = [f"<i>{n % 2},{'RS'[n % 3 > 0]},{'RS'[n % 4 > 0]},{'<u>' if n % 5 else 'R'}" for n in range(9)]
    path.write_text("\n".join([",".join(["ward", *names]), *rows]))
    drop(page, path)
    page.get_by_role("group", name="The code <u>").get_by_role("button", name="S", exact=True).click()
    confirm(page, ["R", "S"])
    page.click("#table-next")
    expect(page.locator("#check-counts tbody th")).to_have_text(names)
    page.click("#check-next")
    page.click("#more-wishes summary")
    page.select_option("#model", "smoothed")
    page.fill("#cost-1", "9")
    page.click("#make")
    downloaded = made(page)
    assert downloaded.costs["__proto__"] == 9
    expect(page.locator("#job-problem")).to_contain_text("needs at least 10 subjects")
    page.click("#report-next")
    page.select_option("#category-0", "<i>1")
    page.check("#exclude-0")
    page.click("#whole-plan summary")
    assert shown_advice(page) == worded(downloaded.next({"ward": "<i>1"}, exclude=names[:1]))
    assert page.text_content("#headline") == f"Try {names[2]}"
    expect(page.locator("#chart strong").first).to_contain_text(names[2])
    assert page.locator("main :is(img, script, u, [onclick])").count() == 0


@pytest.mark.parametrize("page", [""], indirect=True, ids=["fresh"])
def test_with_a_saved_policy_the_page_starts_at_a_case(advising, page, policy_file):
    first = trynext.load(policy_file).next()
    assert shown_advice(page) == worded(first)
    page.get_by_role("button", name=re.compile("^R ")).click()
    assert shown_advice(page) == worded(trynext.load(policy_file).next(tried={first.treatment: "R"}))
    page.click("#undo")
    assert shown_advice(page) == worded(first)


def test_what_is_chosen_on_the_report_reaches_the_policy_the_commands_and_the_advice(page, tmp_path):
    rows = [("S", "S")] * 120 + [("S", "R")] * 30
    pl.DataFrame(rows, schema=["first", "second"], orient="row").write_csv(tmp_path / "past.csv")
    drop(page, tmp_path / "past.csv")
    confirm(page, ["R", "S"])
    page.click("#to-wishes")
    page.press("#quotas-0-0", "Space")
    page.fill("#quotas-0-share", "100")
    page.click("#more-wishes summary")
    page.select_option("#model", "table")
    page.click("#make")
    assert made(page).next().treatment == "first"
    frame = page.frame_locator("iframe")
    page.locator("iframe").scroll_into_view_if_needed()
    frame.locator("body.live nav a[href='#case']").press("Enter")
    frame.locator("#threshold").select_option(label="20%")
    expect(page.locator("#remake")).to_be_visible()
    frame.locator("#unchoose").press("Enter")
    expect(page.locator("#report-stale")).to_be_hidden()
    frame.locator("#quota").select_option(label="50%")
    expect(page.locator("#report-stale")).to_contain_text("out of date")
    expect(frame.locator("#apply")).to_be_visible()
    frame.locator("#apply").press("Enter")
    expect(page.locator("#commands")).to_contain_text("--delta 0.05 --quota first=0.5")
    chosen = made(page)
    assert (chosen.next().treatment, page.is_visible("#report-stale")) == ("second", False)
    page.click("#report-next")
    assert shown_advice(page) == worded(chosen.next())

    page.click("#to-wishes")
    page.select_option("#together", "2")
    assert not page.is_visible("#costly-together")
    page.fill("#cost-0", "2")
    assert "combine only under a cap" in page.inner_text("#costly-together")
