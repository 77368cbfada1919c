import io
import json
import sys

import pytest


@pytest.fixture
def offered(command_line, tmp_path):
    """The flags of the command that `check` offers for some text, after pasting it."""

    def run(content, status=2, name="data.csv", flags=""):
        (tmp_path / name).write_text(content)
        lines = command_line(f"check '{name}' {flags}", status).splitlines()
        commands = [line for line in lines if line.startswith("trynext")]
        for command in commands:
            command_line(command)
        return "".join(command.partition(".csv")[2].lstrip("' ") for command in commands)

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
            "age,first_drug,first_result,second_drug,second_result\n40,a,no,b,yes\n50,b,yes,,\n",
            "--subject '' --treatment first_drug,second_drug --outcome first_result,second_result --covariates age",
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


def test_a_status_is_no_solver_and_its_quick_crashes_are_named(offered, command_line):
    runs = ["600,timeout", "0.2,crash", *(f"{time},ok" for time in range(30, 140, 10)), "600,timeout"]
    content = "instance,solver,time,status\n" + "".join(
        f"{at // 2},{'ab'[at % 2]},{run}\n" for at, run in enumerate(runs)
    )
    assert offered(content) == "--subject instance --treatment solver --outcome time --continuous --lower-is-better"
    assert "'status' marks 1 failure that 'time' does not show" in command_line("check data.csv", 2)
