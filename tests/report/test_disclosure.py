"""A warning reaches the page by the types of its figures, whatever its words."""

import polars as pl
import pytest

import trynext
from trynext.messages.audience import Audience, speaking_to
from trynext.messages.notice import Count, Few, Name, Names, Notice, Observed, Public, Share, joined
from trynext.messages.setting import Setting
from trynext.report.disclosure import for_page
from trynext.report.record import names_in_shown_changes, shown_changes

NAMES = {"ward", "icu", "a"}
SENTENCES = ["It changes within {figure}.", "ε = {figure} spans all.", "{figure} counts as best", "and {figure} more"]


@pytest.mark.parametrize("sentence", SENTENCES)
@pytest.mark.parametrize(
    "figure",
    [
        Count(0),
        Count(4, "subject"),
        Count(3, among=500),
        Few(2000),
        Name("Ann Example"),
        Names(["icu", "Ann Example"]),
        Share(0.5),
        Share(0.01, among=300),
        Share(0.9, among=9),
        Observed(0.5, 8),
        Setting("--untried", "-999"),
        Setting("--recode", (("Ann Example", Public("R")),)),
        Notice("just {few}", few=Count(1)),
        joined([Public("row"), 17], " "),
        "three patients",
        17,
    ],
    ids=repr,
)
def test_no_wording_lets_out_a_figure_that_may_tell_of_a_few(sentence, figure):
    assert for_page(Notice(sentence, figure=figure), NAMES) is None


def test_a_plain_sentence_is_never_shown():
    notice = Notice("Check the subject column.")
    assert for_page(notice, NAMES) == notice
    assert for_page(f"{notice} It has two.", NAMES) is None
    assert for_page("Check the subject column.", NAMES) is None


@pytest.mark.parametrize(
    ("figure", "told"),
    [
        (Count(1204, "subject"), "1,204 subjects"),
        (Count(42, among=100), "about 40"),
        (Count(96, among=100), "all or nearly all"),
        (Count(100, "row", among=100), "all or nearly all rows"),
        (Few(0, "training subject"), "5 past subjects"),
        (Few(12, "training subject"), "30 past subjects"),
        (Name("ward"), "ward"),
        (Names(["a", "Ann Example", "Bo"], 1), "'a' and 2 more"),
        (Share(0.42, among=100), "40%"),
        (Share(0.98, among=100), ">95%"),
        (Observed(1 / 101, 101), "<5% of about 100"),
        (Public("cp1252"), "cp1252"),
        (Setting("--levels", Public("3,2,1")), "levels='3,2,1'"),
    ],
)
def test_other_figures_are_shown_or_rounded(figure, told):
    assert for_page(Notice("See {figure}.", figure=figure), NAMES) == f"See {told}."


def test_a_share_is_rounded_however_it_is_formatted():
    assert for_page(Notice("{share:.3f}", share=Share(0.423, among=1000)), NAMES) == "42%"


def test_the_page_may_have_a_sentence_without_the_figure():
    assert for_page(Notice("A miss is likely ({chance}).", page="A miss is likely.", chance=Share(0.6)), NAMES) == (
        "A miss is likely."
    )


def test_the_page_names_no_field_of_the_app():
    with speaking_to(Audience.APP):
        assert for_page(Notice("Check --cuts."), NAMES) == "Check --cuts."


@pytest.mark.parametrize(("moved", "is_shown"), [(4, False), (5, True)])
def test_a_warning_of_reading_is_judged_by_its_count(moved, is_shown):
    wards = [ward for subject in range(20) for ward in ("icu", "other" if subject < moved else "icu")]
    table = {"subject": sorted([*range(20)] * 2), "treatment": [*"ab"] * 20, "outcome": [*"RS"] * 20, "ward": wards}
    cohort = trynext.read(pl.DataFrame(table), covariates="ward")
    (warning,) = cohort.warnings
    assert f"changes within {moved} subjects" in warning
    assert for_page(warning, NAMES) == (warning if is_shown else None)


def test_only_common_changes_make_their_codes_public():
    table = {"a": ["odd", *["R"] * 9], "b": ["usual"] * 6 + ["R"] * 4, "empty": [""] * 10}
    cohort = trynext.read(pl.DataFrame(table), recode={"odd": "R", "usual": "S"})
    assert names_in_shown_changes(cohort) == {"usual", "S"}
    assert shown_changes(cohort) == {
        "Dropped": ["columns without any result: 1"],
        "Recoded": ["'usual' recoded as 'S': about 5"],
    }
