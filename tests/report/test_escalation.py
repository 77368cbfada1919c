import polars as pl
import pytest
from pages import hospital_log
from scipy.stats import binomtest

import trynext
from trynext.evidence.evidence import Evidence
from trynext.report.escalation import escalations
from trynext.report.privacy import Rate


def escalation(cohort, epsilon=0):
    return next(escalations(Evidence.of(cohort), epsilon))[1]


def panel(**patterns):
    """From counts of results for a, b and c, such as RS_=3 where c is untried."""
    rows = [[level.strip("_") or None for level in key] for key, count in patterns.items() for _ in range(count)]
    return trynext.read(pl.DataFrame(rows, schema=list("abc"), orient="row"), levels=["R", "I", "S"])


def test_counts_by_hand():
    table = escalation(panel(RSR=20, ISS=10, RR_=12, SSS=50, SRS=7))
    assert table.counts.tested.tolist() == [[0, 42, 30], [19, 0, 7], [20, 20, 0]]
    assert table.counts.worked.tolist() == [[0, 30, 10], [7, 0, 7], [0, 20, 0]]
    assert table.cell(0, 1)[:4] == ("75%", "53–91%", "30 of 40", False)
    assert (table.cell(0, 2).few, table.cell(1, 0).few) == (False, True)


def test_a_result_within_epsilon_of_the_best_works():
    table = escalation(panel(RIR=11, ISS=10, RRS=12), epsilon=1)
    assert table.working == ("I", "S")
    assert (table.counts.worked[0, 1], table.counts.tested[0, 1]) == (11, 23)


def test_in_a_log_only_later_trials_count():
    results = {}
    for row in hospital_log().to_frame().sort("step").iter_rows(named=True):
        results.setdefault(row["subject"], []).append((row["treatment"], row["outcome"]))
    table = escalation(hospital_log())
    for row, failed in enumerate(table.treatments):
        for column, other in enumerate(table.treatments):
            later = [
                outcome
                for trials in results.values()
                for place, (first, result) in enumerate(trials)
                for second, outcome in trials[place + 1 :]
                if (first, second) == (failed, other) and result != "S"
            ]
            assert (table.counts.tested[row, column], table.counts.worked[row, column]) == (
                len(later),
                later.count("S"),
            )
    assert table.counts.tested.sum() > 100


@pytest.mark.parametrize("tested", [10, 12, 13, 38, 42])
def test_intervals_hold_the_exact_ones(tested):
    for worked in range(tested + 1):
        low, high = Rate.of(worked / tested, tested).estimate[1:]
        exact = binomtest(worked, tested).proportion_ci()
        assert low - 1e-9 <= exact.low
        assert exact.high <= high + 1e-9
        assert high - low < exact.high - exact.low + 7 / tested


@pytest.mark.parametrize(
    ("few", "many", "rate", "counts"), [("RSS", "RRS", "<10%", "<5"), ("RRS", "RSS", ">90%", "all but <5")]
)
def test_counts_from_0_to_4_cannot_be_told_apart(few, many, rate, counts):
    (cell,) = {escalation(panel(**{few: count, many: 50 - count})).cell(0, 1) for count in range(5)}
    assert (cell.rate, cell.counts) == (rate, f"{counts} of 50")


@pytest.mark.parametrize(("tested", "text"), [(0, "<5 tried"), (4, "<5 tried"), (9, "5 to 9 tried")])
def test_a_handful_of_subjects_gives_no_rate(tested, text):
    assert escalation(panel(RSS=tested, SSS=20)).cell(0, 1) == ("", "", text, True, None, False)


def test_a_patient_counts_once_with_the_share_of_successes():
    rows = [("often", "R", level) for level in "SSSSSSSSSRRR"] + [(f"p{n}", "R", "R") for n in range(11)]
    cohort = trynext.read(pl.DataFrame(rows, schema=["patient", "a", "b"], orient="row"), group="patient")
    table = escalation(cohort)
    assert (table.counts.worked[0, 1], table.counts.tested[0, 1]) == (0.75, 12)
    assert table.cell(0, 1).counts == "<5 of 10"


def test_of_many_treatments_the_most_successful_are_shown():
    frame = pl.DataFrame({f"t{wins:02}": ["S"] * wins + ["R"] * (20 - wins) for wins in range(15)})
    assert escalation(trynext.read(frame)).treatments == tuple(frame.columns[3:])


def test_the_tables_of_the_categories_add_up():
    (_, everyone), *wards = escalations(Evidence.of(hospital_log()))
    assert [label for label, _ in wards] == [f"ward: {ward}" for ward in hospital_log().schema.categorical["ward"]]
    assert (sum(table.counts.worked for _, table in wards) == everyone.counts.worked).all()
