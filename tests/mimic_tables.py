"""Small invented tables in the layouts of MIMIC-III and MIMIC-IV."""

import csv
import gzip

from trynext.studies.mimic.cultures import DRUGS

E_COLI = "ESCHERICHIA COLI"
DAY = "2150-06-10"


class Release:
    """Collects rows, and writes them with the names and the packing that PhysioNet uses."""

    def __init__(self, folder, version):
        self.folder, self.third = folder, version == 3
        self.events = "inputevents_mv" if self.third else "inputevents"
        specimen = "spec_itemid" if self.third else "micro_specimen_id"
        headers = {
            "patients": "subject_id dob" if self.third else "subject_id anchor_age anchor_year",
            "admissions": "subject_id hadm_id admittime",
            "diagnoses_icd": "hadm_id icd9_code" if self.third else "hadm_id icd_code icd_version",
            "microbiologyevents": f"hadm_id chartdate charttime {specimen} org_name isolate_num ab_name interpretation",
            "prescriptions": f"hadm_id {'startdate' if self.third else 'starttime'} drug route",
            self.events: "hadm_id starttime itemid cancelreason statusdescription",
            "d_items": "itemid label",
        }
        self.headers = {name: columns.split() for name, columns in headers.items()}
        self.rows = {name: [] for name in headers}

    def admit(self, admission, age=50, patient=None):
        patient = patient or admission + 1000
        born = [f"{2150 - age}-01-01 00:00:00"] if self.third else [age - 2, 2148]
        if [patient, *born] not in self.rows["patients"]:
            self.rows["patients"].append([patient, *born])
        self.rows["admissions"].append([patient, admission, "2150-06-01 08:00:00"])

    def culture(self, admission, results="SSSSSS", organism=E_COLI, at="10:00", isolate=1, specimen=1, drugs=DRUGS):
        """One letter of `results` for each drug, with - for a drug that was not tested."""
        taken = [f"{DAY} 00:00:00", at and f"{DAY} {at}:00"]
        self.rows["microbiologyevents"] += [
            [admission, *taken, specimen, organism, isolate, drug, result]
            for drug, result in zip(drugs, results, strict=True)
            if result != "-"
        ]

    def subject(self, admission, results="SSSSSS", **admitted):
        self.admit(admission, **admitted)
        self.culture(admission, results)

    def diagnose(self, admission, code, version=9):
        self.rows["diagnoses_icd"].append([admission, code] if self.third else [admission, code, version])

    def prescribe(self, admission, drug, day=10, route="IV"):
        start = day and f"2150-06-{day:02} 00:00:00"
        self.rows["prescriptions"].append([admission, start, drug, route])

    def infuse(self, admission, label, at, cancelled=0, status="FinishedRunning"):
        item = 225000 + len(self.rows["d_items"])
        self.rows["d_items"].append([item, label])
        self.rows[self.events].append([admission, f"{DAY} {at}:00", item, cancelled, status])

    def path(self, name):
        if self.third:
            return self.folder / f"{name.upper()}.csv"
        return self.folder / ("icu" if name in (self.events, "d_items") else "hosp") / f"{name}.csv.gz"

    def write(self):
        for name, rows in self.rows.items():
            path = self.path(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            header = [column.upper() if self.third else column for column in self.headers[name]]
            with (open if self.third else gzip.open)(path, "wt", newline="") as stream:
                csv.writer(stream, lineterminator="\n").writerows([header, *rows])
        return self.folder
