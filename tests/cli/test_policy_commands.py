"""fit, next and tree, called as a user would."""

import csv
import inspect
import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import pytest
import typer
from policies import GIVEN, PATIENT, fitted, hospital_policy, mixed_log

import trynext
from trynext.cli.app import app, main
from trynext.cli.policy_flags import policy_flags
from trynext.policy.search_policy import file_bytes

CASE = "--given kind1=b --given size1=0.3"
FIT = "fit log.csv --covariates kind1,size1 --model table"


class Ran(NamedTuple):
    out: str
    err: str


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mixed_log().to_frame().write_csv("log.csv")
    fitted("table").save("p")

    def run(command, status=0, typed=()):
        monkeypatch.setattr(sys, "stdin", io.StringIO("".join(f"{line}\n" for line in typed)))
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(command))
        printed = Ran(*capsys.readouterr())
        assert (ended.value.code or 0) == status, printed.err
        return printed

    return run


def test_fit_says_what_it_read_and_saves_the_librarys_policy(run):
    printed = run(f"{FIT} -o new --delta 0.2 --cost t1=2 --cost T2=0.5 --planner greedy --seed 4").out
    assert "2 is best" in printed
    assert "t1 2, t2 0.5, t3 1" in printed
    policy = trynext.SearchPolicy("table", "greedy", delta=0.2, costs={"t1": 2, "t2": 0.5}, random_state=4)
    assert Path("new").read_bytes() == file_bytes(policy.fit(trynext.read("log.csv", covariates=["kind1", "size1"])))


def test_fit_prints_json_and_warns_apart_from_it(run):
    out, err = run(f"{FIT} -o new --bound lower --json")
    printed = json.loads(out)
    assert (printed["subjects"], printed["levels"], printed["bound"]) == (300, ["0", "1", "2"], "lower")
    assert err == "".join(f"Warning: {warning}\n" for warning in printed["warnings"])
    assert "no guarantee" in err


def test_the_flags_have_the_librarys_defaults():
    made = []
    command = policy_flags(lambda policy: made.append(policy))
    command(**{name: flag.default for name, flag in inspect.signature(command).parameters.items()})
    assert made[0].get_params() == trynext.SearchPolicy().get_params()


def test_the_manual_names_only_real_flags_and_the_keys_of_these_commands(run):
    page = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands
    flags = {name for command in commands.values() for flag in command.params for name in flag.opts if name[0] == "-"}
    assert set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", page)) <= flags | {"--help", "--version"}
    assert set(re.findall(r"^## ([a-z]+)$", page, re.MULTILINE)) == commands.keys()
    for command in (f"{FIT} -o new", "next p", "tree p --max-depth 0"):
        section = page.split(f"\n## {command.split()[0]}\n")[1].split("\n## ")[0]
        assert json.loads(run(f"{command} --json").out).keys() <= {"warnings", *re.findall(r"`(\w+)`", section)}


def test_next_prints_the_librarys_advice(run):
    advice = fitted("table").next(GIVEN, {"t1": 0, "t2": 0}, ["t3"])
    command = f"next p {CASE} --tried t1=0 --tried t2=0 --exclude t3"
    assert json.loads(run(f"{command} --json").out) == advice.to_dict()
    assert run(command) == (f"{advice}\n", "".join(f"Warning: {warning}\n" for warning in advice.warnings))


@pytest.mark.slow
def test_letter_case_and_stray_spaces_change_nothing(run):
    hospital_policy().save("p")
    clean = "--given 'organism=E. coli' --given ward=general --exclude gentamicin"
    untidy = "--given 'ORGANISM = e. COLI ' --given Ward=General --exclude ' GentaMicin'"
    assert run(f"next p {untidy} --tried 'CEFEPIME= resistant'") == run(f"next p {clean} --tried cefepime=R")
    assert run(f"tree p {untidy}") == run(f"tree p {clean}")


def test_cut_outcomes_are_given_as_numbers_or_as_levels(run):
    Path("times.csv").write_text("a,b\n" + "0.5,20\n30,2\n12,0.1\n" * 12)
    run("fit times.csv --cuts 1,10 --lower-is-better --model table -o p")
    assert run("next p --tried a=45").out == run("next p --tried 'a=>=10'").out
    assert "Outcome of b" in run("next p -i", typed=["a=>=10"]).out
    assert "--tried 'a=>=10'" in run("next p -i --exclude b", typed=[">=10"]).out


@pytest.mark.slow
def test_next_on_a_latent_policy_loads_no_heavy_library(run):
    fitted("latent").save("p")
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import trynext.__main__ as m; m.main()"
    printed = subprocess.run([sys.executable, "-c", script, "next", "p"], capture_output=True, text=True, check=True)
    loaded = set(printed.stdout.splitlines()[-1].split())
    assert "numpy" in loaded
    assert not loaded & {"numba", "polars", "scipy", "sklearn", "matplotlib", "pandas"}


def test_a_file_of_cases(run):
    Path("cases.csv").write_text("subject,kind1,size1,t1,t2\n=1+1,b,0.3,0,\nlee,b,0.3,0,2\n")
    printed = run("next p --cases cases.csv").out
    assert "2 subjects" in run("next p --cases cases.csv -o advice.csv").out
    assert Path("advice.csv").read_text() == printed
    rows = [(row["subject"], row["treatment"], row["best_treatment"]) for row in csv.DictReader(io.StringIO(printed))]
    assert rows == [("'=1+1", fitted("table").next(GIVEN, {"t1": 0}).treatment, "t1"), ("lee", "", "t2")]

    as_json = json.loads(run("next p --cases cases.csv --json -o advice.json").out)
    assert as_json["cases"] == fitted("table").next_many("cases.csv").to_dicts()
    assert json.loads(Path("advice.json").read_text()) == as_json


def test_tree_in_each_format(run):
    tree = fitted("table").tree(GIVEN, ["t2"], 2)
    command = f"tree p {CASE} --exclude t2 --max-depth 2"
    assert run(command).out == f"{tree}\n"
    assert json.loads(run(f"{command} --json").out) == tree.to_dict()
    assert ElementTree.fromstring(run(f"{command} --format svg").out).tag.endswith("svg")
    assert run(f"{command} --format dot").out.startswith("digraph")
    for form, name in {"text": "t.txt", "json": "t.json", "svg": "t.SVG", "dot": "t.gv"}.items():
        run(f"{command} -o {name}")
        assert Path(name).read_text(encoding="utf-8") == run(f"{command} --format {form}").out


def test_names_cannot_drive_the_terminal(run):
    Path("odd.csv").write_text("a\x1b[2J,b\n" + "1,0\n1,1\n0,0\n" * 3)
    for command in ("fit odd.csv --model table -o p", "next p", "tree p", "next p -i"):
        assert "\x1b" not in "".join(run(command, typed=["0", "exclude a"]))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{FIT} -o log.csv", "log.csv"),
        (f"{FIT} -o ./sub/../log.csv", "log.csv"),
        (f"{FIT} -o p --delta 2", "from 0 to 1"),
        (f"{FIT} -o p --cost t1", "TREATMENT=NUMBER"),
        (f"{FIT} -o p --cost t1=much", "TREATMENT=NUMBER"),
        (f"{FIT} -o p --cost t1=1 --cost t1=2", "two costs"),
        (f"{FIT} -o p --cost t7=1", "Unknown treatment 't7'"),
        (f"{FIT} -o .", "folder"),
        ("fit log.csv -o p --covariates knid1", "kind1"),
        ("fit absent.csv -o p", "absent.csv"),
        ("next absent", "Cannot read"),
        ("next log.csv", "not a trynext policy"),
        ("next p --tried t1", "--tried"),
        ("next p --tried t1=0 --tried t1=1", "t1"),
        ("next p --tried t1=5", "Unknown level '5'"),
        ("next p -i --given knid1=a", "Did you mean 'kind1'"),
        ("next p -i --json", "--interactive"),
        ("next p -o out.csv", "--cases"),
        ("next p --cases log.csv --given kind1=a", "--given"),
        ("next p --cases log.csv -o log.csv", "log.csv"),
        ("next p --cases log.csv -o p", "input"),
        ("next p --cases log.csv -o advice.xlsx", "CSV or JSON"),
        ("next p --cases log.csv --exclude t1 --exclude t2 --exclude t3 --exclude t4", "No treatment is left"),
        ("tree p --format text -o p", "input"),
        ("tree p -o tree.png", "--format"),
        ("tree p --format png", "Unknown format"),
        ("tree p --format svg --json", "not both"),
        ("tree p --exclude t7 -o tree.svg", "Unknown treatment"),
    ],
)
def test_bad_input_exits_with_one_message_and_changes_no_file(run, command, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    out, err = run(command, status=2)
    assert (out, err[:7], err.count("\n")) == ("", "Error: ", 1)
    assert message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def last_command(printed):
    return shlex.split(printed.out.splitlines()[-1])


def test_a_walk_gives_the_librarys_advice_at_each_step(run):
    policy = hospital_policy()
    policy.save("p")
    first = policy.next(PATIENT)
    second = policy.next(PATIENT, {first.treatment: "R"})
    last = policy.next(PATIENT, {first.treatment: "R", second.treatment: "S"})
    printed = run("next p -i --given Ward=general", typed=["over 60", "k. pneumoniae", "r", "S", "", "never read"])
    assert printed.out.index(str(first)) < printed.out.index(str(second)) < printed.out.index(str(last))
    assert "never read" not in printed.out
    assert json.loads(run(shlex.join([*last_command(printed)[1:], "--json"])).out) == last.to_dict()


def test_a_walk_asks_again_after_a_typo_and_waits_for_a_pending_result(run):
    printed = run("next p -i", typed=["bb", "b", "tall", "0.3", "7", "pending", "t9=0", "exclude t9", "quit"])
    for complaint in ("Unknown kind1 'bb'", "not a number", "Unknown level '7'", "Nothing is recorded", "'t9'"):
        assert complaint in printed.out
    assert printed.out.count("Try ") == 1
    assert last_command(printed) == shlex.split(f"trynext next p {CASE}")


def test_a_walk_takes_other_results_exclusions_and_undo(run):
    typed = ["undo", "a", "undo", "b", "", "t3=1", "2", "undo", "exclude T4", "exclude t1", "undo", "t3=0"]
    printed = run("next p -i", typed=typed)
    assert "nothing to undo" in printed.out
    assert printed.err.count("No value is given for 'size1'") == 1
    assert last_command(printed) == shlex.split("trynext next p --given kind1=b --tried t3=0 --exclude t4")


def test_a_walk_refuses_to_exclude_everything(run):
    printed = run(f"next p -i {CASE} --exclude t1 --exclude t2 --exclude t3", typed=["exclude t4"])
    assert "No treatment is left" in printed.out
    assert "t4" not in last_command(printed)


def test_a_walk_ends_cleanly_on_ctrl_c(run, monkeypatch):
    def interrupt(question):
        raise KeyboardInterrupt

    monkeypatch.setattr("builtins.input", interrupt)
    assert last_command(run(f"next p -i {CASE}", status=130)) == shlex.split(f"trynext next p {CASE}")


def test_enter_leaves_a_covariate_out_and_a_word_for_missing_gives_a_blank(run):
    for typed, given in (("", {"size1": 0.3}), ("NA", {"kind1": "NA", "size1": 0.3})):
        printed, advice = run("next p -i", typed=[typed, "0.3", "quit"]), fitted("table").next(given)
        assert str(advice) in printed.out
        assert ("kind1=NA" in last_command(printed)) == bool(typed)
        assert json.loads(run(shlex.join([*last_command(printed)[1:], "--json"])).out) == advice.to_dict()


def test_stewardship_flags_are_the_librarys_settings(run):
    flags = "--quota t1,t2=90% --regimen t3,t4 --together 1 --late kind1 --max-trials 2"
    found = json.loads(run(f"fit log.csv --covariates kind1 {flags} -o q --json").out)
    assert {name: found[name] for name in ("quotas", "regimens", "late", "max_trials")} == {
        "quotas": [{"treatments": ["t1", "t2"], "share": 0.9}],
        "regimens": [["t3", "t4"]],
        "late": ["kind1"],
        "max_trials": 2,
    }
    assert "such as meropenem=0.1" in run(f"{FIT} -o q --quota t1", status=2).err
    assert "--together does not go with this --model" in run(f"{FIT} -o q --together 2", status=2).err


def test_the_walk_asks_for_every_part_and_only_then_for_a_late_covariate(run):
    policy = fitted("latent").with_settings(together=2, late=["kind1"])
    policy.save("q")
    first, second = policy.next({"size1": 0.3}).treatments
    said = run("next q -i", typed=["0.3", "0", "0", "b", "quit"]).out
    asked = re.findall(r"^(?:Outcome of )?(\w+) \(.*\): ", said, re.MULTILINE)
    assert asked[:4] == ["size1", first, second, "kind1"]


def test_the_walk_and_the_chart_on_measurements(command_line, monkeypatch):
    path = Path(__file__).parents[1] / "policy/v2/measured.trynext"
    monkeypatch.setattr(sys, "stdin", io.StringIO("high\n150\nlisinopril=122\n\n"))
    walked = command_line(f"next {path} --given age=60 --given kidney_disease=no -i")
    assert "(a number): high\nThe outcomes are measurements, but 'high' is not" in walked
    assert "Stop, and stay with lisinopril (122)." in walked
    ranges = json.loads(command_line(f"tree {path} --max-depth 1 --json"))["ranges"]
    assert all(name in command_line(f"tree {path} --max-depth 1 --format dot") for name in ranges)
