import pickle
from pathlib import Path

import pytest

import trynext
from trynext.data.preview import preview
from trynext.data.reading.hints import UnknownCodes

EXPORTS = Path(__file__).parents[1] / "cases" / "exports"


def test_the_guess_names_the_columns_that_are_read():
    shown = preview(EXPORTS / "mic_and_interp_columns.csv", {})
    assert (shown.rows, shown.columns[1].first[:3]) == (12, ["K. pneumoniae", "K. pneumoniae", "E. coli"])
    assert {shown.columns[place].name: name for place, name in shown.guess.panel.items()} == {
        f"{name}_I": name for name in ("Ampicillin", "Ceftriaxone", "Ciprofloxacin", "Gentamicin")
    }


def test_a_table_is_turned_unless_the_user_says_not_to():
    turned, kept = (preview(EXPORTS / "transposed.csv", given) for given in ({}, {"transposed": False}))
    assert (turned.rows, turned.columns[1].name, turned.columns[1].values) == (12, "Ampicillin", ["S", "R", "I"])
    assert (kept.rows, kept.columns[1].name) == (4, "K100")


def test_a_table_without_a_guess_is_shown_with_the_reason():
    shown = preview(EXPORTS / "summary_antibiogram.csv", {})
    assert (shown.rows, shown.guess.options) == (4, {})
    assert "summary antibiogram" in shown.guess.remarks[0]


def test_unknown_codes_come_with_their_counts(tmp_path):
    path = tmp_path / "codes.csv"
    for cells, codes, levels in (
        ("S,U\nR,U\nS,D", (("U", 2), ("D", 1)), ("R", "I", "S")),
        ("up,up\nup,down", (("up", 3), ("down", 1)), ()),
    ):
        path.write_text(f"a,b\n{cells}\n")
        with pytest.raises(UnknownCodes) as raised:
            trynext.read(path, treatments=["a", "b"])
        sent = pickle.loads(pickle.dumps(raised.value))
        assert (sent.codes, sent.levels, str(sent)) == (codes, levels, str(raised.value))
