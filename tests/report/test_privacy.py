import pytest
from pages import RARE_VALUE, awkward_cohort

from trynext.report.privacy import masked, without_rare_names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The covariate 'ward' changes within 1 subject.", "The covariate 'ward' changes within <5 subjects."),
        (
            "Results differ for 3 pairs of subject and treatment.",
            "Results differ for <5 pairs of subject and treatment.",
        ),
        ("Subjects without a value in 'id' (2) count.", "Subjects without a value in 'id' (<5) count."),
        ("It changed for 4 of 200 (2.0%).", "It changed for <5 of 200."),
        ("It held for 198 of 200 (99%).", "It held for all but <5 of 200."),
    ],
)
def test_small_counts_in_sentences_are_hidden(text, expected):
    assert masked(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "It changed for 5 of 1,204 subjects (0.4%).",
        "The covariate 'ward 3' has '1' and '2' as separate categories.",
        "'a' has no result for 1 value of organism (20% of the training subjects).",
        "Left out row 4, which is labelled as a total.",
        "It takes 1.4 trials at δ = 0.2, or up to 3 trials, with t1 and h2-n1.",
    ],
)
def test_other_numbers_stay(text):
    assert masked(text) == text


def test_identifiers_and_rare_categories_are_not_quoted():
    warning = f"It holds 'ID-00007', 'MRN-00001', {RARE_VALUE!r} and '</option>north'."
    assert without_rare_names([warning], awkward_cohort()) == ["It holds '…', '…', '…' and '</option>north'."]
