"""A message names the argument in Python, and the flag on the command line."""

import ast
import inspect
import re
from pathlib import Path
from string import Formatter

import pytest

import trynext
from trynext.messages.setting import FIELDS, FLAG, Setting

SOURCE = Path(trynext.__file__).parent
# Urine is never tested on c, and the last row holds a code that some readers leave out.
TABLE = "site,a,b,c\n" + "urine,R,S,\nurine,S,R,\nblood,R,R,S\nblood,S,R,R\n" * 40 + "blood,S,9,R\n"


@pytest.fixture
def table(command_line):
    Path("t.csv").write_text(TABLE)
    return "t.csv"


def fit(table, **settings):
    return trynext.SearchPolicy("smoothed", **settings).fit(trynext.read(table, covariates="site", untried="9"))


FIT = "fit t.csv -o p.trynext --model smoothed --covariates site --untried 9"


@pytest.mark.parametrize(
    ("command", "flag", "call", "argument"),
    [
        ("check t.csv --header-row 0", "--header-row is", lambda t: trynext.read(t, header_row=0), "`header_row` is"),
        (f"{FIT} --max-trials 0", "--max-trials must", lambda t: fit(t, max_trials=0), "max_trials must"),
        (
            "certify p.trynext t.csv -o c.trynext --max-miss 0.1 --confidence 95",
            "--confidence must lie between 0 and 1, such as 0.95 for 95%, not 95.0.",
            lambda t: trynext.certify(
                fit(t), trynext.read(t, covariates="site", untried="9"), max_miss=0.1, confidence=95
            ),
            "confidence must lie between 0 and 1, such as 0.95 for 95%, not 95.",
        ),
        (
            "simulate -o s --n-hidden 99",
            "--n-hidden must",
            lambda _: trynext.PaperWorld(0, moderators=99),
            "moderators",
        ),
    ],
)
def test_errors_on_both_sides(command_line, table, command, flag, call, argument):
    fit(table).save("p.trynext")
    assert command_line(command, status=2).startswith(f"Error: {flag}")
    with pytest.raises(trynext.InputError, match=f"^{argument}"):
        call(table)


def test_warnings_on_both_sides(command_line, table):
    assert "fitted with --allow-unobserved" in command_line(f"{FIT} --json")
    assert "fit with --allow-unobserved" in command_line("next p.trynext --given site=urine --json")
    checked = command_line("check t.csv --covariates site --untried 9,I --where a=S --json")
    assert "rows outside --where on" in checked

    policy, urine = trynext.load("p.trynext"), {"site": "urine"}
    cohort = trynext.read(table, covariates="site", untried="9")
    batch = policy.next_many(cohort)["warnings"].drop_nulls()
    for warnings in (policy.warnings, policy.next(urine).warnings, policy.tree(urine).warnings, batch):
        assert "with `allow_unobserved`" in " ".join(warnings)
    assert "with `allow_unobserved`" in " ".join(trynext.check(cohort).warnings)
    assert "rows outside `where` on" in str(trynext.read(table, covariates="site", untried="9", where={"a": "S"}))


def test_reading_warnings_on_both_sides(command_line, table):
    flags = "--covariates site --untried 9 --rename z=y --json"
    assert "--rename found no" in command_line(f"check t.csv {flags}")
    cohort = trynext.read(table, covariates="site", untried="9", rename={"z": "y"})
    assert "`rename` found no" in " ".join(cohort.warnings)
    with pytest.warns(UserWarning, match="`rename` found no"):
        fit(table).next_many(table, rename={"z": "y"})


@pytest.mark.parametrize("name", ["gcc --where x", "--max-trials 3", "a 'b --by c", "x `y --by z"])
def test_names_that_look_like_flags_are_never_reworded(tmp_path, name):
    path = tmp_path / f"my {name}.csv"
    path.write_text(TABLE.replace("site,a,b,c", f"{name} site,a,b,{name}"))
    site = f"{name} site"
    cohort = trynext.read(path, covariates=[site], untried="9")
    policy = trynext.SearchPolicy("smoothed").fit(cohort)
    other = tmp_path / "other.csv"
    other.write_text(path.read_text().replace("blood", "skin"))
    with pytest.warns(UserWarning, match=re.escape(site)):
        policy.next_many(other)
    for warnings in (policy.warnings, policy.next({site: "urine"}).warnings):
        assert site in " ".join(warnings)

    for fail in (lambda: trynext.load(path), lambda: policy.save(path / "p"), lambda: trynext.read(path, group="g")):
        with pytest.raises(trynext.InputError, match=re.escape(path.name)) as raised:
            fail()
    assert "no column 'g' (`group`)" in str(raised.value)


def code_in(*rooms):
    for room in rooms:
        for path in (SOURCE / room).rglob("*.py"):
            yield path, list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def sentences_of(node):
    """Those of a call that makes a notice, by their audience."""
    if not (isinstance(node, ast.Call) and re.fullmatch(r"Notice|refusal|.*notes\.warn", ast.unparse(node.func))):
        return {}
    return {"all": node.args[0]} | {one.arg: one.value for one in node.keywords if one.arg in ("python", "app", "page")}


def test_a_notice_has_a_literal_sentence_and_a_figure_for_each_field():
    """An f-string would put the user's text where flags are looked for, and a count where the page cannot judge it."""
    checked = 0
    for path, nodes in code_in(""):
        for node in nodes if path.parent.name != "messages" and path.name != "request.py" else ():
            for sentence in sentences_of(node).values():
                assert isinstance(sentence, ast.Constant), f"{path}:{node.lineno}"
                fields = {field for _, field, _, _ in Formatter().parse(sentence.value) if field is not None}
                assert fields <= {one.arg for one in node.keywords}, f"{path}:{node.lineno}"
                checked += 1
    assert checked > 100


def test_a_flag_is_written_only_in_a_notice():
    """Anywhere else, Python and the app would show it as it is."""
    strays = []
    for path, nodes in code_in(
        "data", "models", "evidence", "planning", "policy", "evaluation", "report", "runtime", "studies/worlds"
    ):
        allowed = {sentence for node in nodes for sentence in sentences_of(node).values()}
        allowed |= {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in allowed]
        strays += [
            (path.name, text) for text in texts if isinstance(text, str) and re.search(r" --[a-z]|^--\S+ ", text)
        ]
    assert strays == [("parallel.py", " --nthreads 1")]


def written_texts():
    """Every text in the code that Python users reach, but for docstrings and what has other words for Python."""
    for _, nodes in code_in("data", "models", "planning", "policy", "evaluation", "report", "studies/worlds"):
        skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
        # A setting within such a notice is for the other audiences.
        calls = (node for node in nodes if "python" in sentences_of(node))
        skipped |= {inner for call in calls for inner in ast.walk(call)}
        constants = (node for node in nodes if isinstance(node, ast.Constant) and node not in skipped)
        yield from (node.value for node in constants if isinstance(node.value, str))


def test_every_flag_in_a_message_stands_for_a_real_argument():
    public = (getattr(trynext, name) for name in trynext.__all__ if name != "InputError")
    takers = [*public, trynext.SearchPolicy.next, trynext.SearchPolicy.tree, trynext.studies.worlds.prescriber.Habits]
    arguments = {name for taker in takers for name in inspect.signature(taker).parameters}
    texts = [re.sub("`trynext [^`]*`", "", text) for text in written_texts()]
    flags = {flag for text in texts for flag in re.findall(r"(?<![^\s(])--([a-z][a-z-]+)", text)}
    assert {"where", "max-miss", "allow-unobserved"} <= flags
    assert {flag for flag in flags if Setting(flag).argument not in arguments} == set()


def test_the_app_has_each_field_that_a_message_names():
    files = [*(SOURCE / "app/templates").glob("*.html"), *(SOURCE / "app/assets").glob("*.js")]
    page = "".join(path.read_text(encoding="utf-8") for path in files)
    for_app = (sentences_of(node).get("app") for _, nodes in code_in("") for node in nodes)
    texts = [*FIELDS.values(), *(sentence.value for sentence in for_app if sentence)]
    labels = {label for text in texts for label in re.findall("“(.*?)”", text)}
    assert "Reverse the order" in labels
    assert {label for label in labels if label not in page} == set()
    templates = "".join(path.read_text(encoding="utf-8") for path in files if path.suffix == ".html")
    assert set(FLAG.findall(templates)) <= FIELDS.keys()
