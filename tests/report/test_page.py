"""What `report` and its command give, short of a browser."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import polars as pl
import pytest
from pages import RARE_VALUE, awkward_report, embedded, hospital_log, hospital_report, table, words

import trynext
from trynext.evaluation.comparing.verdict import with_better_delta
from trynext.evaluation.estimate import Estimate
from trynext.evidence.evidence import Evidence
from trynext.report.headline import Finding
from trynext.report.page import fitted_report, report

TABLE = trynext.SearchPolicy("table")


def panel(**patterns):
    rows = [list(key) for key, count in patterns.items() for _ in range(count)]
    return trynext.read(pl.DataFrame(rows, schema=list("abc"), orient="row"))


@pytest.fixture
def run(command_line):
    Path("private").mkdir()
    frame = table(200, "abc", "RS").with_columns(subject=pl.format("ID-{}", pl.int_range(200)))
    frame[:100].write_csv("private/past.csv")
    frame[100:].write_csv("new.csv")
    return command_line


def test_the_finding_by_hand():
    # The list goes a, b, c: (300 + 3 * 200) / 500 trials. The policy sees that b is no use after a, and skips it.
    made = report(panel(SSR=250, SRR=50, RRS=200), TABLE)
    assert made.finding.startswith(
        "The policy finds the best outcome for >99.0% of subjects in 1.40 trials on average,"
    )
    assert made.finding in words(made.html)
    assert re.search(r"Fixed ranked list +>99.0% +1.80 +60.0%", str(made))
    assert re.search(r"Trials per subject 1.40 \S+ to \S+ Fixed ranked list 1.80", words(made.html))
    assert "--quota NAME=20%" in words(made.html)


def test_as_good_is_said_only_when_the_data_can_tell():
    few, many = (report(panel(SRR=6 * size, RSR=3 * size, RRS=size), TABLE) for size in (50, 500))
    assert str(few).count(" 1.50 ") == str(many).count(" 1.50 ") == 4
    assert few.finding.endswith("cannot tell whether that beats a fixed list.")
    assert "subjects would tell" in words(few.html)
    assert "does not mean that the two are equal" in words(few.html)
    assert "as good" not in few.finding
    assert many.finding.endswith("but a fixed list is as good.")
    assert "enough to rule out a gain" in words(many.html)
    assert "cannot tell" not in words(many.html)


def test_the_verdict_names_delta_as_the_rest_of_the_page_does():
    comparison = hospital_report().comparison
    verdict = replace(comparison.verdict, text="No better. It differs by 0.1 points. At δ = 0.2 it wins.")
    assert Finding(replace(comparison, verdict=verdict)).evidence == (
        "It differs by 0.1 points. At an accepted chance of a miss of 20% (δ) it wins."
    )


def test_an_interval_never_rounds_to_certainty():
    assert "Best outcome found >99.9% 99.9% to 100%" in words(report(panel(SRR=19000, RSR=1000), TABLE).html)


def test_a_log_is_held_against_its_practice_and_called_an_estimate():
    made, text = hospital_report(), words(hospital_report().html)
    (logged,) = (row for row in made.comparison.baselines if row.planner == "logged")
    assert f"Imitated practice {logged.trials.estimate:.2f}" in text
    given = (hospital_log().outcomes[:, hospital_log().schema.treatments.index("meropenem")] >= 0).sum()
    cells = re.search(r"In the log itself.*? meropenem((?: \S+ \S+ to \S+){5})", text)[1].split()
    assert float(cells[-4].rstrip("%")) == pytest.approx(given / 4, abs=0.7)
    assert "these figures are estimates" in text
    assert "Simulated data" in text
    assert f"Version trynext {trynext.__version__} Command trynext report log.csv " in text
    assert "Simulated" not in words(awkward_report().html)


def test_no_identifier_rare_name_or_small_change_is_in_the_file():
    html = awkward_report().html
    assert not re.search(f"ID-0|MRN-0|{RARE_VALUE}", html)
    assert "without any result" not in html
    assert "about 120 rows" in words(html)


def test_the_changes_in_reading_do_not_add_up_to_a_rare_result():
    def record(rare):
        frame = pl.DataFrame(
            {"a": ["susceptible"] * (61 - rare) + ["intermediate"] * rare + ["resistant"] * 39, "b": "R"}
        )
        return re.search("What was read(.*)How this page", words(report(trynext.read(frame), TABLE).html))[1]

    assert record(1) == record(3)
    assert "'resistant' read as R: about 40" in record(1)
    assert "intermediate" not in record(1)


def test_control_characters_reach_no_page_or_chart(command_line):
    odd = "\x1b[2J\x07\x9b\u202e"
    frame = table(60, [f"a{odd}", "b", f"c{odd}"], [f"bad{odd}x", f"good{odd}x"])
    frame.with_columns(pl.Series(f"site{odd}x", [f"n{odd}x", "s"] * 30)).write_csv("odd.csv")
    flags = shlex.join(["--covariates", f"site{odd}x", "--levels", f"bad{odd}x,good{odd}x", "--model", "table"])
    command_line(f"report odd.csv {flags} -o out.html")
    command_line(f"fit odd.csv {flags} -o policy")
    for form in ("txt", "svg", "dot"):
        command_line(f"tree policy -o out.{form}")
    texts = [path.read_text(encoding="utf-8") for path in Path().glob("out.*")]
    texts.append(json.dumps(embedded(Path("out.html").read_text(encoding="utf-8")), ensure_ascii=False))
    for text in texts:
        assert "x1b[2J" in text
        assert not re.search(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]|(?<!\\)\\u00(1b|07)", text)
    assert len(texts) == 5


def test_a_notebook_gets_a_table_in_which_names_stay_text():
    shown = awkward_report()._repr_html_()
    assert "<th>Cost per subject</th>" in shown
    assert "<td>Fixed ranked list</td>" in shown
    assert "<img" not in shown


@pytest.mark.slow
def test_row_order_changes_nothing_and_the_given_policy_stays_unfitted():
    frame = table(60, "abc", "RS").with_columns(subject=pl.int_range(60))
    assert report(trynext.read(frame), TABLE).html == report(trynext.read(frame.reverse()), TABLE).html
    assert not TABLE.is_fitted


def test_a_price_per_trial_leaves_no_delta_to_choose():
    text = words(report(panel(SRR=30, RSR=20, RRR=9), TABLE.with_settings(planner="penalty", penalty=0.2)).html)
    assert "worth its price of 0.2 (λ)" in text
    assert "no chance of a miss (δ) to choose" in text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: report("log.csv"), "takes a cohort"),
        (lambda: report(panel(SRR=20), "policy.trynext"), "trynext.load"),
        (lambda: report(panel(SRR=5, RSS=4)), "at least 10 subjects"),
        (lambda: report(panel(SRR=9, RSS=9), TABLE.with_settings(planner="ranked")), "baseline"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(trynext.InputError, match=message):
        call()


def test_the_command_shows_its_flags_without_folders(run):
    printed = json.loads(run("report private/past.csv -o out/page.html --model table --cost a=2 --jobs 1 --json"))
    text = words(Path("out/page.html").read_text().rpartition("</section>")[0])
    assert set(printed) == {"finding", "comparison", "warnings"}
    command = text.rpartition("Command ")[2]
    assert sorted(command.split()) == sorted(
        shlex.split("trynext report past.csv --output page.html --model table --cost a=2")
    )


def test_the_command_keeps_chosen_identifiers_off_the_page(run):
    run("report new.csv -o page.html --model table " + " ".join(f"--where subject=ID-{n}" for n in range(100, 120)))
    assert "subject=..." in Path("page.html").read_text()
    assert "ID-1" not in Path("page.html").read_text()


def test_a_saved_policy_keeps_them_off_too(run):
    chosen = " ".join(f"--where subject=ID-{n}" for n in range(100, 120))
    run(f"fit new.csv -o policy --model table {chosen}")
    run(f"report new.csv --policy policy -o page.html {chosen}")
    assert "ID-1" not in Path("page.html").read_text()


@pytest.mark.slow
def test_a_saved_policy_brings_its_certificate(run):
    run("fit private/past.csv -o policy --model table")
    run("certify policy new.csv --max-miss 0.2 -o policy")
    assert "Wrote page.html" in run("report new.csv --policy policy -o page.html")
    text = words(Path("page.html").read_text())
    assert "Certified on 100 held-out subjects" in text
    assert "fitted on other data" in text
    (choice,) = (one for one in embedded(Path("page.html").read_text())["choices"] if one["name"] == "δ = 1%")
    exec(choice["fit"], {"trynext": trynext})
    assert trynext.load("chosen.trynext").delta == 0.01 != trynext.load("policy").delta
    assert "not both" in run("report new.csv --policy policy --delta 0.1 -o page.html", 2)


def test_the_data_are_not_overwritten(run):
    before = Path("new.csv").read_bytes()
    assert "input" in run("report new.csv -o new.csv", 2)
    assert Path("new.csv").read_bytes() == before


@pytest.mark.slow
def test_costs_never_switch_combinations_off_in_silence():
    cohort = trynext.read(table(60, "abc", "RS"))
    policy = trynext.SearchPolicy(together=2, costs={"a": 2}).fit(cohort)
    made = fitted_report(cohort, Evidence.of(cohort), policy, True, None, folds=2)
    assert policy.next().treatments != policy.with_settings(costs=None).next().treatments
    protocol = words(re.search('<section id="protocol".*?</section>', made.html, re.DOTALL)[0])
    for told in (policy, policy.next(), policy.tree(), made.comparison, policy.with_settings(max_trials=3)):
        assert any("no reason to combine" in warning for warning in told.warnings)
    assert "no reason to combine" in protocol
    assert any("only where the cap" in warning for warning in policy.with_settings(max_trials=2).next().warnings)
    assert not any("combine" in warning for warning in policy.with_settings(costs=None).warnings)


def test_the_opening_does_not_rule_out_a_gain_that_it_shows_at_another_delta():
    def better_elsewhere(own, *_):
        gain = Estimate(0.03, 0.02, 0.04)
        return with_better_delta(own, {0.2: replace(own, gain=gain)})

    with patch("trynext.evaluation.comparing.compare.with_better_delta", better_elsewhere):
        made = report(panel(SRR=3000, RSR=1500, RRS=500), TABLE)
    assert made.finding.endswith("but a fixed list is as good with these settings.")
    assert (
        "rule out a gain that matters with these settings. This is for an accepted chance of a miss of 5% (δ). At an "
        "accepted chance of a miss of 20% (δ) the policy does beat"
    ) in words(made.html)


def test_the_opening_says_why_its_figures_seem_to_go_against_its_verdict():
    made = report(panel(SRR=2500, RRS=1500, RSR=20, RRR=980), TABLE)
    ranked = Finding(made.comparison).references[0]
    assert made.comparison.policy.trials.estimate < ranked.trials.estimate
    assert "as good" in made.finding
    assert "but so does a list that is cut short" in words(made.html)
    better = replace(made.comparison, verdict=replace(made.comparison.verdict, finding="better"))
    assert Finding(better).caveat == "A whole list finds more than the policy, but only by spending more."
