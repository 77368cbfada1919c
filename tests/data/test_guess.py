import io
import json
import random
import sys

import pytest

from trynext.cli.app import main


@pytest.fixture
def offered(command_line, tmp_path):
    """The flags of the command that `check` offers for some text, after pasting it."""

    def run(content, status=2, name="data.csv", flags=""):
        (tmp_path / name).write_text(content)
        lines = command_line(f"check '{name}' {flags}", status).splitlines()
        commands = [line for line in lines if line.startswith("trynext")]
        for command in commands:
            command_line(command)
        return "\n".join(command.partition(".csv")[2].lstrip("' ") for command in commands)

    return run


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (
            "Lab No;Erreger;Cefoxitin screen;ESBL;Oxacillin;Oxa MIC;Vancomycin;Sex\n"
            "1;Sau;R;+;R;4;S;f\n2;Sep;S;-;S;1;S;m\n3;Sau;S;-;S;1;S;m\n",
            "--subject 'Lab No' --treatments Oxacillin,Vancomycin --covariates Erreger,Sex",
        ),
        (
            "mrn,species,a,b,died\n1,x,R,S,yes\n1,y,S,S,no\n2,x,S,R,no\n",
            "--subject '' --group mrn --treatments a,b --covariates species",
        ),
        (
            "wer,was,wie\nx,a,R\nx,b,S\ny,a,S\n",
            "--subject wer --treatment was --outcome wie",
        ),
        (
            "id,agent,SIR\n1,a,R\n1,ESBL screen,S\n1,b,S\n",
            "--subject id --treatment agent --outcome SIR --treatments a,b",
        ),
        (
            "pid,visit,arm,response,age\n1,1,a,failure,40\n1,2,b,cured,40\n2,1,a,improved,50\n",
            "--subject pid --treatment arm --outcome response --step visit --covariates age "
            "--levels failure,improved,cured",
        ),
        (
            "age,first_drug,first_response,second_drug,second_response\n40,a,no,b,yes\n50,b,yes,,\n",
            "--subject '' --treatment first_drug,second_drug --outcome first_response,second_response --covariates age",
        ),
    ],
)
def test_the_parts_are_guessed(offered, content, flags):
    assert offered(content) == flags


def test_a_table_that_reads_without_flags_gets_its_covariates_too(offered, command_line):
    content = "subject,ward,treatment,outcome\n1,icu,a,R\n1,icu,b,S\n2,general,a,S\n"
    assert offered(content, status=0).endswith("--covariates ward")
    found = json.loads(command_line("check data.csv --json"))
    assert found["covariates"] == [] and found["guess"].endswith("--covariates ward")
    assert offered(content, status=0, flags="--subject subject") == ""


def test_awkward_names_and_opening_flags_survive_the_shell(offered):
    content = 'x,y,z\nisolate,"a, b",$c\n1,R,S\n2,S,S\n'
    assert offered(content, name="my data.csv", flags="--header-row 2").startswith("--header-row 2 --subject isolate")


@pytest.mark.parametrize(
    "content",
    [
        "id,born,city\n1,1980-01-01,Oslo\n2,1990-01-01,Rome\n",
        "id,organism,ampicillin,cefepime\n1,x,<=2,8\n2,y,16,>=32\n",
        "id,organism,a,b\n1,x,R,S\n2,y,S,Q\n3,y,S,S\n",
    ],
)
def test_no_command_is_offered_where_it_would_have_to_invent_a_meaning(offered, content):
    assert offered(content) == ""


def test_standard_input_is_read_once(command_line, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"id,genus,a,b\n1,x,R,S\n2,y,S,S\n")))
    assert "\ntrynext check - --subject id --treatments a,b --covariates genus\n" in command_line("check -", 2)


def table(header, row, count=40):
    """`row` makes a row, or a list of them, from its number and a seeded `random.Random`."""
    draw = random.Random(0)
    made = (row(place, draw) for place in range(count))
    rows = [each for one in made for each in (one if isinstance(one[0], list) else [one])]
    return "\n".join(",".join(map(str, each)) for each in [[header], *rows]) + "\n"


def calls(draw, count):
    return draw.choices("SSSIRR", k=count)


def numbers(draw, count, low=0.6, high=0.95):
    return [round(draw.uniform(low, high), 3) for _ in range(count)]


def overruled(place, draw):
    """Three drugs, each with a raw call, a correction to it here and there, and the final call."""
    changes = zip(
        ("Ampicilline", "Céfotaxime", "Gentamicine"), calls(draw, 3), draw.choices(["", "", "R"], k=3), strict=True
    )
    return [[f"E{place}", drug, raw, new * (raw != "R"), new or raw] for drug, raw, new in changes]


def with_worst(place, draw):
    own = calls(draw, 4)
    return [f"A{place}", draw.choice("RS"), draw.choice(["eco", "kpn", "pmi"]), *own, min(own[:3], key="RIS".index)]


def with_best(place, draw):
    own = numbers(draw, 3)
    return [f"p{place // 4}", place % 4, *own, max(own)]


def runs(place, draw):
    ends = [(300, "timeout"), (0.3, "Absturz"), *((time, "ok") for time in numbers(draw, 4, 1, 250))]
    return [[f"i{place}", solver, *draw.choice(ends)] for solver in ("aa", "bb")]


def lines_of_therapy(place, draw):
    grades = ["Complete Response", "Stable Disease", "Progressive Disease", "PD"]
    drugs = enumerate(draw.sample(["5-FU", "Irinotecan", "Regorafenib"], 2), 1)
    return [[f"T{place}", drug, f"2023-0{at}-01", f"2023-0{at}-20", draw.choice(grades)] for at, drug in drugs]


BOTH_ENDS = "{0} --continuous{1}\n{0} --continuous --lower-is-better{1}"
OFFERS = {
    "the call that holds the corrections": (
        table("Dossier,Molécule,Lecture,Correction,Rendu", overruled),
        "--subject Dossier --treatment 'Molécule' --outcome Rendu",
    ),
    "two calls of like standing": (
        table("id,drug,CLSI,EUCAST", lambda *at: [[*row[:3], row[4]] for row in overruled(*at)]),
        "--subject id --treatment drug --outcome CLSI\n--subject id --treatment drug --outcome EUCAST",
    ),
    "recorded and predicted calls": (
        table("Strain,AMP Concl,AMP ConclPred,CIP Concl,CIP ConclPred", lambda at, draw: [at, *calls(draw, 4)]),
        "--subject Strain --treatments '* Concl'",
    ),
    "organisms, urgency and a summary under unknown names": (
        table("Auftrag,Dringlichkeit,Nachweis,XA,XB,XC,XD,Carbapeneme gesamt", with_worst),
        "--subject Auftrag --treatments XA,XB,XC,XD --covariates Nachweis",
    ),
    "codes that do not say which is good": (
        table("id,Ampicilina,Gentamicina", lambda at, draw: [at, *draw.choices("12", k=2)]),
        "--subject id --treatments Ampicilina,Gentamicina --levels 2,1\n"
        "--subject id --treatments Ampicilina,Gentamicina --levels 1,2",
    ),
    "a counter and a best of all": (
        table("problema,k,svm,mlp,xgb,oracle", with_best),
        BOTH_ENDS.format("--subject problema,k --group problema --treatments svm,mlp,xgb", ""),
    ),
    "two measures": (
        table("id,rf_mae,rf_auc,gb_mae,gb_auc", lambda at, draw: [at, *numbers(draw, 4)]),
        "--subject id --treatments rf_mae,gb_mae --continuous --lower-is-better\n"
        "--subject id --treatments rf_auc,gb_auc --continuous",
    ),
    "a status that is not known": (
        table("Instanz,Verfahren,Laufzeit,Ende", runs),
        "\n".join(
            f"--subject Instanz --treatment Verfahren --outcome Laufzeit --failed Ende={failed} --continuous "
            "--lower-is-better"
            for failed in ("timeout,Absturz", "timeout")
        ),
    ),
    "a crossover trial": (
        table("Proband,Periode,Behandlung,FEV1", lambda at, draw: [at // 4, at % 4, "AB"[at % 2], *numbers(draw, 1)]),
        BOTH_ENDS.format("--subject Proband --treatment Behandlung --outcome FEV1 --step Periode", " --repeats mean"),
    ),
    "an N-of-1 trial that counts days": (
        table(
            "Volunteer,Visit,Given,Headache days", lambda at, draw: [at // 4, at % 4, "AB"[at % 2], draw.randrange(9)]
        ),
        BOTH_ENDS.format(
            "--subject Volunteer --treatment Given --outcome 'Headache days' --step Visit", " --repeats mean"
        ),
    ),
    "a log under unknown names": (
        table("barcode,pharmaceutical,from,to,best", lines_of_therapy),
        "--subject barcode --treatment pharmaceutical --outcome best --step from "
        "--levels 'Progressive Disease,Stable Disease,Complete Response' --recode 'PD=Progressive Disease'",
    ),
    "laboratory values": (
        table("pid,test,value", lambda at, draw: [[at, "Na", *numbers(draw, 1, 130, 150)], [at, "K", 4 + at / 50]]),
        "",
    ),
    "prescriptions": (
        table("pid,drug,ndc", lambda at, draw: [[at, f"d{draw.randrange(9)}x", draw.randrange(999)] for _ in "ab"]),
        "",
    ),
}


@pytest.mark.parametrize("name", OFFERS)
def test_the_guess_goes_by_the_cells_and_asks_where_they_are_silent(offered, name):
    content, flags = OFFERS[name]
    assert offered(content) == flags


def test_a_raw_call_is_not_offered_over_a_sparse_expert_one(command_line, tmp_path):
    content = table("id,drug,result,expert", lambda *at: [row[:4] for row in overruled(*at)])
    (tmp_path / "data.csv").write_text(content)
    assert "'expert' overrules 'result'" in command_line("check data.csv", 2)


def test_an_offer_is_no_error_and_comes_as_json(tmp_path, capsys):
    (tmp_path / "data.csv").write_text(OFFERS["two measures"][0])
    with pytest.raises(SystemExit, match="2"):
        main(["check", str(tmp_path / "data.csv"), "--json"])
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    assert printed.err.startswith("This is a guess") and found["guess"] is None
    assert found["offer"]["reasons"] == [{"part": "subject", "columns": ["id"], "why": "a different value in each row"}]
    assert [each["answers"] for each in found["offer"]["choices"]] == [
        ["'mae' is the outcome"],
        ["'auc' is the outcome"],
    ]


def test_a_table_that_reads_without_flags_is_warned_of_a_column_that_is_no_drug(command_line, tmp_path):
    content = table("Priority,Ampicillin,Meropenem", lambda _, draw: [draw.choice("RS"), *calls(draw, 2)])
    (tmp_path / "data.csv").write_text(content)
    assert "'Priority' counts as a treatment here" in "".join(
        json.loads(command_line("check data.csv --json"))["warnings"]
    )
