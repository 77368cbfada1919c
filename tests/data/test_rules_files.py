import json
import pickle
import subprocess
import sys

import pytest

from trynext import InputError
from trynext.data.rules import BUILT_IN, Meaning, Rules, RulesText, built_in_text

RULE = '[[rule]]\nnever = ["a"]\nbecause = "So"\n'


def load(text):
    return Rules.load(RulesText("mine.toml", text))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ('prefer = ["a"]\n\nnotice = oops\n', 3, "not valid TOML"),
        ('\nprefer = ["a",\n', 2, "not valid TOML"),
        (b'prefer = ["a"]\nnotice = "\xe9"\n', 2, "not UTF-8"),
        ('\nprefers = ["a"]\n', 2, "Did you mean 'prefer'"),
        (RULE + RULE + 'amongst = ["x"]\n', 7, "Did you mean 'among'"),
        (RULE + '[[rule]]\nbecause = "So"\nnever = 3\n', 6, "'never' should be one or more names"),
        (RULE + "among = []\n", 4, "'among' should be one or more names"),
        (RULE + '\n[[rule]]\nnever = ["b"]\n', 5, "needs 'because'"),
        ('[[rule]]\nbecause = "So"\n', 1, "does nothing"),
        ('[rule]\nbecause = "So"\n', 1, "double brackets"),
        (RULE + "tried = { a = true }\n", 4, "'tried' should be"),
        (RULE + 'tried = { a = "S" }\nprefer = ["b"]\n', 5, "cannot depend on 'tried'"),
        (RULE + 'include = "antibiotics"\n', 4, "top of the file"),
        ('[groups]\ng = ["a"]\nprefer = ["a"]\n', 3, "top of the file"),
        ('[names]\nE.coli = ["eco"]\n', 2, "has a dot in quotes"),
        ('[groups]\na = ["b"]\nb = ["c"]\nc = [\n  "d",\n  "a",\n]\n', 6, "circle"),
        ('[groups]\na = ["A"]\n', 2, "circle"),
        ('[names]\nalpha = ["x"]\nbeta = ["y", "X"]\n', 3, "'X' means both 'alpha' and 'beta'"),
        ('[names]\nalpha = ["beta"]\nbeta = []\n', 3, "means both"),
        ('[ambiguous]\nx = ["a"]\n', 2, "two or more"),
        ("[[spelling]]\ninitials = true\n", 1, "needs 'of'"),
        ('include = "antibiotics"\n[[rule]]\nbecause = "So"\nnever = ["CFX"]\n', 4, "'CFX' is ambiguous between"),
        ('\ninclude = "other.toml"\n', 2, "Only a built-in set"),
    ],
)
def test_a_fault_has_its_line_and_its_cause(text, line, cause):
    with pytest.raises(InputError) as caught:
        load(text)
    assert f"'mine.toml', line {line}: " in str(caught.value)
    assert cause in str(caught.value)


def test_files_include_their_neighbours_once_and_never_in_a_circle(tmp_path):
    (tmp_path / "a.toml").write_text('\ufeffinclude = ["b.toml", "urinary"]\n', encoding="utf-8")
    (tmp_path / "b.toml").write_text('include = "antibiotics"\n')
    assert Rules.load([tmp_path / "a.toml", "Urinary"]).sets == ("antibiotics", "b.toml", "urinary", "a.toml")
    (tmp_path / "b.toml").write_text('\ninclude = "a.toml"\n')
    with pytest.raises(InputError, match=r"'b.toml', line 2: .*circle"):
        Rules.load(str(tmp_path / "a.toml"))


@pytest.mark.parametrize(("source", "message"), [("bloodstreem", "Did you mean 'bloodstream'"), (3, "not as 3")])
def test_what_is_no_set_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        Rules.load(source)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_printed_set_loads_as_a_file_and_owns_up_to_its_making(name, tmp_path):
    (tmp_path / "copy.toml").write_text(built_in_text(name), encoding="utf-8")
    rules = Rules.load(tmp_path / "copy.toml")
    assert [rule.because for rule in rules.rules] == [rule.because for rule in Rules.load(name).rules]
    assert "MODEL-COMPILED" in built_in_text(name)[:200]
    assert "local microbiologist must review" in rules.notices[0]
    assert all(rule.source for rule in rules.rules)
    assert rules.undeclared == ()


def test_rules_survive_json_and_pickle():
    rules = Rules.load(["bloodstream", RulesText("mine", '[names]\nCRO = ["local 7"]\n' + RULE)])
    stored = json.loads(json.dumps(rules.to_dict(), sort_keys=True))
    for again in (Rules.from_dict(stored), pickle.loads(pickle.dumps(rules))):
        assert (again, again.rules) == (rules, rules.rules)
        assert again.treatment("Local-7").name == "ceftriaxone"
    stored["sets"].clear()
    assert len(rules.to_dict()["sets"]) == 3


@pytest.mark.parametrize(
    "content", [None, {"include": "antibiotics"}, {"rule": [{"never": ["a"]}]}, {"groups": {"a": ["a"]}}, {"names": 1}]
)
def test_damaged_stored_rules_are_refused(content):
    with pytest.raises(InputError, match="damaged"):
        Rules.from_dict({"sets": [{"name": "mine", "content": content}]})


def test_a_later_set_settles_a_spelling_and_an_earlier_one_may_use_any():
    assert load('include = "antibiotics"\n[names]\ncefuroxime = ["CFX"]').treatment("cfx") == Meaning("cefuroxime")
    rules = Rules.load([RulesText("mine", '[groups]\nours = ["E. coli", "Staph aureus"]'), "antibiotics"])
    assert rules.vocabulary.groups.members["ours"] == {"Escherichia coli", "Staphylococcus aureus"}


def test_signs_and_numbers_keep_names_apart():
    names = ["C", "C++", "C#", "A+", "A-", "h1-1", "h11", "1.5", "15", "<5", ">5"]
    rules = load("[names]\n" + "".join(f'"{name}" = []\n' for name in names))
    assert [rules.treatment(name.lower()).name for name in names] == names


def test_rules_need_no_polars():
    code = "import sys; from trynext.data.rules import Rules; Rules.load('urinary'); sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
