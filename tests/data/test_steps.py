import pytest
from twins import results, text_of


def log(*steps):
    """One subject, whose treatments' names run against the order of the steps."""
    return text_of(
        [["subject", "step", "treatment", "outcome"], *(["p", *pair, "R"] for pair in zip(steps, "cba", strict=False))]
    )


@pytest.mark.parametrize(
    "steps",
    [
        ("-1", "9", "10"),
        ("0,5", "1", "1,5"),
        ("Visit 2", "visit 9", "VISIT 10"),
        ("2023-12-31", "2024-01-02", "2024-02-01"),
        ("2024/1/9", "2024/1/10", "2024/10/1"),
        ("2024-01-01T23:30:00+02:00", "2024-01-01T22:00:00Z", "2024-01-01 18:00-0500"),
        ("2024-01-01", "2024-01-01 00:00:00.5", "2024-01-01 00:00:01"),
        ("31/12/2023", "02/01/2024", "01/02/2024"),
        ("12/31/2023", "1/2/2024", "2/1/2024"),
        ("31.12.99", "02.01.00", "01.02.00"),
        ("30/01/24", "31/01/24", "01/02/24"),
        ("1/13/2024 12:05 AM", "1/13/2024 9:00 AM", "1/13/2024 1:00 PM"),
        ("31-Dec-23", "Jan 2, 2024", "Thursday, 1st February 2024"),
        ("31DEC2023:08:00:00", "02JAN2024:07:00:00", "01FEB2024:06:00:00"),
        ("45291", "45293.25", "45293.5"),
        ("2023-12-31", "45293", "2024-01-03"),
        ("20231231", "20240102", "20240201"),
        ("31122023", "2012024", "01022024"),
        ("311223", "20124", "010224"),
        ("12.2023", "1.2024", "02.2024"),
        ("202312", "202401", "202402"),
        ("99999", "100000", "250000"),
        ("01/02/2024", "01/03/2024", "01/04/2024"),
    ],
    ids=str,
)
def test_steps_give_the_order(read, steps):
    assert results(read(log(*steps))) == {"p": "c=R b=R a=R"}


def test_equal_steps_go_by_name(read):
    assert results(read(log("1", "2.0", "2"))) == {"p": "c=R a=R b=R"}


def test_swappable_dates_are_asked_about_only_if_an_order_changes(read):
    content = log("01/02/2024", "02/01/2024")
    read.refuses(content, "row 2, column 'step': '01/02/2024'", "--dates day-first")
    assert results(read(content, dates="day-first")) == {"p": "b=R c=R"}
    assert results(read(content, dates="month-first")) == {"p": "c=R b=R"}
    assert len(read(content.replace("p,02", "q,02"))) == 2
    assert results(read(content + "q,13/01/2024,a,R\n", where={"subject": "p"})) == {"p": "b=R c=R"}


def test_short_years_may_come_first(read):
    content = log("24-01-30", "24-01-31", "24-02-01")
    read.refuses(content, "--dates year-first")
    assert results(read(content, dates="year-first")) == {"p": "c=R b=R a=R"}


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (("13/01/2024", "01/14/2024"), ["'13/01/2024'", "'01/14/2024'"]),
        (("2024-01-01", "2024-02-30"), ["row 3", "'2024-02-30'"]),
        (("2024-01-01", "3"), ["row 3", "'3'"]),
        (("1", "later"), ["row 3", "'later'"]),
        (("day 9", "week 1"), ["'day 9'"]),
        (("1", ""), ["row 3", '--step ""']),
    ],
)
def test_unclear_steps_are_refused(read, steps, words):
    read.refuses(log(*steps), *words)


def test_logs_without_steps_are_unordered(read):
    assert read(log("1", "later"), step="").steps is None
    assert read(log("", "")).steps is None
    assert read(log("1", "2") + "q,,a,S\n").steps.tolist() == [[-1, 1, 0], [0, -1, -1]]


def test_dates_that_a_spreadsheet_half_converted_are_refused(read):
    def content(first_day):
        steps = [*(f"{day}/01/2024" for day in range(13, 17)), *(f"2024-0{month}-{first_day}" for month in range(2, 6))]
        return text_of([["subject", "step", "treatment", "outcome"], *([step, step, "a", "R"] for step in steps)])

    read.refuses(content("01"), "row 6", "'2024-02-01'", "swapped")
    assert len(read(content("20"))) == 8


def test_a_placeholder_for_a_missing_date_is_warned_of(read):
    assert "'1900-01-01'" in read(log("2024-01-01", "1900-01-01")).warnings[0]


def test_times_with_and_without_a_zone_are_warned_of(read):
    assert "UTC" in read(log("2024-01-01 10:00", "2024-01-01 11:00Z")).warnings[0]
