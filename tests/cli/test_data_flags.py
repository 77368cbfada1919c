import pytest
import typer
from typer.testing import CliRunner

from trynext import InputError
from trynext.cli.data_flags import data_flags
from trynext.cli.flags import pairs
from trynext.data.options import ReadOptions, flag_of


def run(*arguments):
    app, seen = typer.Typer(), []

    @app.command()
    @data_flags
    def command(data: dict) -> None:
        seen.append(data)

    assert CliRunner().invoke(app, list(arguments)).exit_code == 0
    return seen[0]


def test_only_what_was_given_is_passed():
    assert run() == {}
    given = run("--covariates", "a,b", "--covariates", "c", "--where", "x=>=1", "--where", "x=2", "--step", "")
    assert given == {"covariates": "a,b,c", "where": {"x": [">=1", "2"]}, "step": ""}


@pytest.mark.parametrize("option", ReadOptions().to_dict())
def test_every_option_has_a_flag(option):
    values = (
        [] if option in ("lower_is_better", "transposed", "continuous") else ["1" if option == "header_row" else "a=1"]
    )
    assert list(run(flag_of(option), *values)) == [option]


def test_pairs():
    assert pairs(["a=>=10", " b = E. coli", "B=e. coli", "c="], "--tried") == {"a": ">=10", "b": "E. coli", "c": ""}
    assert pairs(None, "--tried") == {}


@pytest.mark.parametrize("values", [["a"], ["=R"], ["a=R", "A=S"]])
def test_bad_pairs(values):
    with pytest.raises(InputError, match="tried"):
        pairs(values, "--tried")


def test_pairs_end_at_the_longest_known_name():
    known = {"restarts", "restarts=luby", "a"}
    typed = ["Restarts=luby=>=10", "restarts=S", "a=b=c"]
    assert pairs(typed, "--tried", known) == {"Restarts=luby": ">=10", "restarts": "S", "a": "b=c"}


def test_codes_and_their_meanings_may_hold_signs():
    assert run("--recode", "<=0.5=S", "--recode", "TO=>=600", "--recode", "V=")["recode"] == {
        "<=0.5": "S",
        "TO": ">=600",
        "V": "",
    }
