import polars as pl
import pytest
from pages import hospital_log
from scipy.stats import binomtest

import trynext
from trynext.report.escalation import escalation, escalations


def panel(**patterns):
    """From counts of results for a, b and c, such as RS_=3 where c is untried."""
    rows = [[level.strip("_") or None for level in key] for key, count in patterns.items() for _ in range(count)]
    return trynext.read(pl.DataFrame(rows, schema=list("abc"), orient="row"), levels=["R", "I", "S"])


def test_counts_by_hand():
    table = escalation(panel(RSR=20, ISS=10, RR_=12, SSS=50, SRS=7))
    assert table.tested.tolist() == [[0, 42, 30], [19, 0, 7], [20, 20, 0]]
    assert table.worked.tolist() == [[0, 30, 10], [7, 0, 7], [0, 20, 0]]
    assert table.cell(0, 1)[:4] == ("71%", "55–84%", "30 of 42", False)
    assert (table.cell(0, 2).few, table.cell(1, 0).few) == (False, True)


def test_a_result_within_epsilon_of_the_best_works():
    table = escalation(panel(RIR=11, ISS=10, RRS=12), epsilon=1)
    assert table.working == ("I", "S")
    assert (table.worked[0, 1], table.tested[0, 1]) == (11, 23)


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
            assert (table.tested[row, column], table.worked[row, column]) == (len(later), later.count("S"))
    assert table.tested.sum() > 100


@pytest.mark.parametrize(("worked", "failed"), [(0, 40), (17, 23), (40, 0)])
def test_intervals_are_exact(worked, failed):
    low, high = escalation(panel(RSS=worked, RRS=failed, SSS=1)).cell(0, 1).interval.rstrip("%").split("–")
    exact = binomtest(worked, 40).proportion_ci()
    assert (float(low), float(high)) == pytest.approx((100 * exact.low, 100 * exact.high), abs=0.5)


@pytest.mark.parametrize(
    ("few", "many", "rate", "counts"), [("RSS", "RRS", "<10%", "<5"), ("RRS", "RSS", ">90%", ">45")]
)
def test_counts_from_1_to_4_cannot_be_told_apart(few, many, rate, counts):
    (cell,) = {escalation(panel(**{few: count, many: 50 - count})).cell(0, 1) for count in range(1, 5)}
    assert (cell.rate, cell.counts) == (rate, f"{counts} of 50")


@pytest.mark.parametrize(("tested", "text"), [(0, "none tried"), (4, "<5 tried"), (9, "9 tried")])
def test_a_handful_of_subjects_gives_no_rate(tested, text):
    assert escalation(panel(RSS=tested, SSS=20)).cell(0, 1)[:3] == ("", "", text)


def test_of_many_treatments_the_most_successful_are_shown():
    frame = pl.DataFrame({f"t{wins:02}": ["S"] * wins + ["R"] * (20 - wins) for wins in range(15)})
    assert escalation(trynext.read(frame)).treatments == tuple(frame.columns[3:])


def test_the_tables_of_the_categories_add_up():
    (_, everyone), *wards = escalations(hospital_log(), 0)
    assert [label for label, _ in wards] == [f"ward: {ward}" for ward in hospital_log().schema.categorical["ward"]]
    assert (sum(table.worked for _, table in wards) == everyone.worked).all()
