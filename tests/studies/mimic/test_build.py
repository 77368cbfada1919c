import csv
import gzip
import json
import shlex

import pytest
from mimic_tables import E_COLI, Release

from trynext.cli.app import main
from trynext.messages.errors import InputError
from trynext.studies.mimic import build_cohort
from trynext.studies.mimic.cultures import DRUGS

KLEBSIELLA = "KLEBSIELLA PNEUMONIAE"


@pytest.fixture(params=[3, 4], ids=["III", "IV"])
def release(request, tmp_path):
    return Release(tmp_path / "mimic [copy]", request.param)


@pytest.fixture
def third(tmp_path):
    return Release(tmp_path / "mimic", 3)


def results(cohort):
    return ["".join(row) for row in cohort.panel.select(cohort.drugs).rows()]


def trials(cohort):
    return cohort.log.select("hadm_id", "step", "treatment", "outcome").rows()


def test_the_panel_holds_the_first_isolate_with_every_result(release):
    release.admit(1)
    release.culture(1, "RRRRRR", at="12:00")
    release.culture(1, "SSS---", at="08:00")
    release.culture(1, "---SSS", at="08:00", isolate=2)
    release.culture(1, "---SSS", at="08:00", specimen=2)
    release.culture(1, "SSSSSP", at="09:00")
    release.culture(1, "IIIIII", at="10:00", isolate=10)
    release.culture(1, "RISRIS", at="10:00", isolate=2)
    release.culture(1, "SSSSSR", organism=KLEBSIELLA, at="")
    cohort = build_cohort(release.write())
    assert cohort.panel["organism"].to_list() == [E_COLI, KLEBSIELLA]
    assert cohort.panel["subject"].n_unique() == 2
    assert results(cohort) == ["RISRIS", "SSSSSR"]


def test_the_worse_of_two_results_for_one_isolate_counts(release):
    release.subject(1, "SRISSI")
    release.culture(1, "RSSISR")
    assert results(build_cohort(release.write())) == ["RRIISR"]


def test_every_step_counts_the_subjects_that_it_removes(release):
    release.subject(1)
    release.prescribe(1, "Meropenem")
    release.culture(1, organism="NON-FERMENTER, NOT PSEUDOMONAS AERUGINOSA")
    release.culture(1, organism="")
    release.culture("")
    release.culture(2)
    release.subject(3, "PPP---")
    release.subject(4, "SSSSS-")
    release.subject(5)
    release.prescribe(5, "Vancomycin")
    release.subject(6)
    told = build_cohort(release.write(), source="prescriptions", exclude_other_antibiotics=True).to_dict()
    assert [(step["removed"], step["left"]) for step in told["steps"]] == [(0, 7)] + [(1, n) for n in range(6, 0, -1)]
    assert told["rows_dropped"] == {"no_admission": 6, "not_final": 3}
    assert told["subjects_by_treatments"] == {"0": 1, "1": 1}


def test_input_events_are_ordered_by_first_start_without_cancelled_or_rewritten_rows(release):
    release.subject(1, "RSSSIS")
    release.infuse(1, "Meropenem", "01:00", cancelled=2)
    release.infuse(1, "Gentamicin", "02:00", status="Rewritten")
    release.infuse(1, "Cefepime", "23:00")
    release.infuse(1, "Piperacillin", "03:00")
    release.infuse(1, "Piperacillin/Tazobactam (Zosyn)", "04:00")
    release.infuse(1, "Meropenem", "09:00")
    release.infuse(1, "Cefepime", "05:00")
    release.infuse(2, "Tobramycin", "05:00")
    cohort = build_cohort(release.write(), source="inputevents")
    assert trials(cohort) == [(1, 1, "PIPERACILLIN/TAZO", "I"), (1, 2, "CEFEPIME", "R"), (1, 3, "MEROPENEM", "S")]
    (warning,) = cohort.warnings
    assert "No subject was given 'CEFTAZIDIME', 'GENTAMICIN', 'TOBRAMYCIN'." in warning


def test_prescriptions_match_brands_and_leave_out_local_preparations(release):
    release.subject(1, "RISSSS")
    release.prescribe(1, "Tobramycin 0.3% Ophth Soln", 1, route="")
    release.prescribe(1, "Gentamicin Sulfate", 1, route="TP")
    release.prescribe(1, "Ceftazidime-Avibactam", 1)
    release.prescribe(1, "Zosyn", 4)
    release.prescribe(1, "Fortaz", 5)
    release.prescribe(1, "CefePIME", 5)
    release.prescribe(1, "Merrem", None)
    cohort = build_cohort(release.write(), source="prescriptions")
    assert cohort.log["treatment"].to_list() == ["PIPERACILLIN/TAZO", "CEFEPIME", "CEFTAZIDIME", "MEROPENEM"]
    assert ["share a start" in cohort.warnings[0], "no start" in cohort.warnings[1]] == [True, True]


def test_doses_that_treat_no_systemic_infection_are_left_out_and_counted(release):
    release.subject(1)
    release.prescribe(1, "Tobramycin", 1, route="NEB")
    release.prescribe(1, "Tobramycin", 2, route="NEB")
    release.prescribe(1, "Meropenem Desensitization", 3)
    release.prescribe(1, "Vancomycin", 3, route="DIALYS")
    release.prescribe(1, "Cefepime", 4)
    release.prescribe(1, "Meropenem", 5)
    cohort = build_cohort(release.write(), source="prescriptions", exclude_other_antibiotics=True)
    assert cohort.log["treatment"].to_list() == ["CEFEPIME", "MEROPENEM"]
    assert cohort.to_dict()["not_systemic"] == {"desensitisation or challenge": 1, "route DIALYS": 1, "route NEB": 2}
    assert "route NEB (2)" in str(cohort)


def test_the_generic_name_stands_in_for_an_unknown_brand(third):
    third.subject(1)
    third.prescribe(1, "Unheard-of brand")
    third.headers["prescriptions"].append("drug_name_generic")
    third.rows["prescriptions"][0].append("Meropenem")
    assert trials(build_cohort(third.write(), source="prescriptions")) == [(1, 1, "MEROPENEM", "S")]


def test_only_antibacterials_given_in_that_admission_exclude_it(release):
    for admission in (1, 2, 3):
        release.subject(admission, patient=7)
        release.prescribe(admission, "Cefepime")
    release.prescribe(1, "Sulfameth/Trimethoprim DS", route="PO")
    release.prescribe(2, "Fluconazole")
    release.prescribe(2, "Erythromycin 0.5% Ophth Oint", route="OU")
    folder = release.write()
    cohort = build_cohort(folder, source="prescriptions", exclude_other_antibiotics=True)
    assert cohort.panel["hadm_id"].to_list() == cohort.log["hadm_id"].to_list() == [2, 3]
    assert build_cohort(folder, source="prescriptions").panel.height == 3


def test_other_organisms_and_drugs_keep_the_laboratorys_names(release):
    staph, drugs = "STAPHYLOCOCCUS, COAGULASE NEGATIVE", ("NEWDRUG", "TRIMETHOPRIM/SULFA", "VANCOMYCIN")
    release.subject(1)
    release.culture(1, "IRS", organism=staph, drugs=drugs)
    release.prescribe(1, "Bactrim DS", 2)
    release.prescribe(1, "NewDrug Sodium", 3)
    folder = release.write()
    asked = ["vancomycin", "Bactrim", "newdrug"]
    cohort = build_cohort(folder, organisms=[staph.lower()], drugs=asked, source="prescriptions")
    assert cohort.panel.select("organism", *drugs).rows() == [(staph, "I", "R", "S")]
    assert trials(cohort) == [(1, 1, "TRIMETHOPRIM/SULFA", "R"), (1, 2, "NEWDRUG", "I")]


def test_a_default_organism_may_be_named_in_short(release):
    release.subject(1)
    assert build_cohort(release.write(), organisms=["e.Coli"], source="prescriptions").organisms == (
        "ESCHERICHIA COLI",
    )


def test_age_groups_have_the_papers_limits(release):
    ages = [0, 15, 16, 31, 32, 60, 61, 300 if release.third else 91]
    for admission, age in enumerate(ages, 1):
        release.subject(admission, age=age)
    groups = build_cohort(release.write()).panel["age_group"].to_list()
    assert groups == [group for group in ("0-15", "16-31", "32-60", "over 60") for _ in range(2)]


def test_age_counts_completed_years(third):
    for admission, born in enumerate(["2089-06-01", "2089-06-02", "2150-06-02"], 1):
        third.subject(admission)
        third.rows["patients"][-1][1] = born
    assert build_cohort(third.write()).panel["age_group"].to_list() == ["over 60", "32-60", "0-15"]


def test_chapters_in_both_versions_of_the_icd(release):
    infectious, skin = [("0010", 9), ("042", 9), ("1398", 9)], [("6800", 9), ("7099", 9)]
    neither = [("1400", 9), ("6799", 9), ("7100", 9), ("V0254", 9), ("E0100", 9), ("", 9)]
    if not release.third:
        infectious += [("A419", 10), ("B999", 10)]
        skin += [("L0311", 10)]
        neither += [("C000", 10), ("M000", 10)]
    for admission, code in enumerate(infectious + skin + neither, 1):
        release.subject(admission)
        release.diagnose(admission, *code)
        release.diagnose(admission, "4019")
    release.subject(99)
    flags = build_cohort(release.write()).panel.select("infectious_disease", "skin_disease").rows()
    assert flags == [("yes", "no")] * len(infectious) + [("no", "yes")] * len(skin) + [("no", "no")] * (
        len(neither) + 1
    )


def test_untidy_files_give_the_same_cohort(third):
    for admission, outcomes in enumerate(["RSSSSS", "SISSRS"], 1):
        third.subject(admission, outcomes)
        third.culture(admission, "RRRRRR", at="22:00")
        third.infuse(admission, "Cefepime", "01:00")
        third.infuse(admission, "Tobramycin", "01:00")
        third.diagnose(admission, "0389")
    clean = build_cohort(third.write())
    for name, rows in third.rows.items():
        path = third.path(name)
        path.unlink()
        untidy = [[f"{cell}.0" if isinstance(cell, int) else f"{cell} " for cell in row] for row in rows * 2][::-1]
        with gzip.open(path.with_name(f"{name}.CSV.GZ"), "wt", newline="", encoding="utf-8-sig") as stream:
            lines = [[*third.headers[name], "note"], *([*row, 'two\nlines, "quoted"'] for row in untidy), []]
            csv.writer(stream, quoting=csv.QUOTE_ALL).writerows(lines)
    again = build_cohort(third.folder)
    assert (again.panel.rows(), again.log.rows()) == (clean.panel.rows(), clean.log.rows())
    assert clean.log.height == 4


@pytest.mark.parametrize("table", ["patients", "admissions", "microbiologyevents", "diagnoses_icd", "prescriptions"])
def test_a_missing_table_or_column_is_named(release, table):
    release.subject(1)
    lost = release.headers[table][-1]
    release.headers[table][-1] = "renamed"
    with pytest.raises(InputError, match=f"(?i){table}.*no column '{lost}'"):
        build_cohort(release.write(), source="prescriptions")
    release.path(table).unlink()
    with pytest.raises(InputError, match=f"no table {table.upper()}"):
        build_cohort(release.folder, source="prescriptions")


@pytest.mark.parametrize(
    ("admitted", "cause"),
    [
        ("6/1/50 8:00", "lost their century"),
        ("01.06.50", "lost their century"),
        ("50-06-01 08:00:00", "lost their century"),
        ("1950-06-01 08:00:00", "lost their century"),
        ("6/1/2150 8:00", "where a date like"),
    ],
)
def test_resaved_dates_are_refused_before_any_missing_table(release, admitted, cause):
    release.admit(1)
    release.rows["admissions"][0][2] = admitted
    release.rows = {name: release.rows[name] for name in ("patients", "admissions")}
    with pytest.raises(InputError, match=cause):
        build_cohort(release.write())


@pytest.mark.parametrize("codes", [["42"], ["389"] * 1000])
def test_codes_without_their_leading_zeros_are_refused(release, codes):
    release.subject(1)
    for code in codes:
        release.diagnose(1, code)
    with pytest.raises(InputError, match="leading zeros"):
        build_cohort(release.write())


@pytest.mark.parametrize("share", [0.0, 0.5, 0.999])
def test_a_download_that_was_cut_short_is_refused(tmp_path, share):
    release = Release(tmp_path, 4)
    release.subject(1)
    for number in range(20_000):
        release.prescribe(1, f"Medicine {number}")
    release.write()
    path = release.path("prescriptions")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"prescriptions\.csv\.gz"):
        build_cohort(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"organisms": ["Escherichia colli"]}, "Did you mean 'ESCHERICHIA COLI'"),
        ({"drugs": ["cefepim", "meropenem"]}, "Did you mean 'CEFEPIME'"),
        ({"drugs": ["merrem", "meropenem"]}, "two drugs or more"),
        ({"source": "prescription"}, "Did you mean 'prescriptions'"),
        ({}, r"(?s)No subject is left.*for every drug +1 +0"),
    ],
)
def test_bad_choices_are_explained(third, settings, message):
    third.subject(1, "SSSSS-")
    with pytest.raises(InputError, match=message):
        build_cohort(third.write(), **settings)


def test_the_folder_must_hold_one_release(tmp_path):
    for version in (3, 4):
        Release(tmp_path / str(version), version).write()
    with pytest.raises(InputError, match="several places"):
        build_cohort(tmp_path)
    with pytest.raises(InputError, match="not a folder"):
        build_cohort(tmp_path / "absent")


def test_the_command_writes_files_that_its_printed_flags_read(release, tmp_path, capsys):
    for admission in range(1, 5):
        release.subject(admission, "RSSISS", patient=admission % 2 + 1)
        release.infuse(admission, "Cefepime", "01:00")
        release.infuse(admission, "Meropenem", "02:00")
        release.prescribe(admission, "Cefepime", 1)
        release.prescribe(admission, "Meropenem", 2)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([*map(str, arguments), "--json"])
        assert not ended.value.code
        return json.loads(capsys.readouterr().out)

    told = run("mimic", release.write(), "-o", tmp_path / "out")
    assert told["source"] == ("inputevents" if release.third else "prescriptions")
    about = "subject,patient,hadm_id,organism,age_group,infectious_disease,skin_disease"
    assert (tmp_path / "out/log.csv").read_text().startswith(f"{about},step,treatment,outcome\n")
    assert (tmp_path / "out/panel.csv").read_text().startswith(f"{about},{','.join(DRUGS)}\n")
    checked = run(*shlex.split(told["commands"]["check"])[1:])
    assert (checked["subjects"], checked["results"], checked["treatments"]) == (4, 24, list(DRUGS))
    run(*shlex.split(told["commands"]["fit"])[1:], "--model", "table")
    advice = run("next", tmp_path / "out/policy.trynext", "--tried", "cefepime=R")
    assert advice["treatment"] == "MEROPENEM"
