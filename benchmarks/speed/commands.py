"""Jobs that run the `trynext` command, from its start to its exit."""

from pathlib import Path

from benchmarks.speed.measure import Measured, apart, command, job


def _writing(name: str, path: Path, *arguments: object) -> Measured:
    return command(name, *arguments, "-o", path, repeats=3).noting(f"writes {path.stat().st_size / 1e6:.2f} MB")


def usage(folder: Path) -> Measured:
    return command("--help", repeats=7).noting("")


def demo(folder: Path, cold: bool) -> Measured:
    if not cold:
        command("demo", "-o", folder)
        return command("demo", "-o", folder).noting("")
    first = command("demo", "-o", folder, NUMBA_CACHE_DIR=str(folder / "kernels"), MPLCONFIGDIR=str(folder / "fonts"))
    return first.noting("says why it waits" if "Compiling" in first.note else "does NOT say why it waits")


def advice(folder: Path) -> Measured:
    if not (policy := folder / "demo.trynext").exists():
        command("demo", "-o", folder)
    return command("next", policy, "--given", "organism=E. coli", repeats=7).noting("")


def fit_log(folder: Path, rows: int) -> Measured:
    covariates = apart(job, "inputs.write_log", folder / "log.csv", rows)
    return command("fit", folder / "log.csv", "--covariates", covariates, "-o", folder / "large.trynext").noting("")


def hospital_report(folder: Path, covariates: str) -> Measured:
    apart(job, "inputs.write_hospital", folder / "hospital.csv", 30_000, False)
    return _writing("report", folder / "page.html", folder / "hospital.csv", "--covariates", covariates)


def isolates(folder: Path, data: Path, name: str, covariates: str) -> Measured:
    apart(job, "inputs.write_isolates", folder / "isolates.csv", data)
    drugs = (data / "ncbi/six_drugs.csv").read_text().partition("\n")[0].split(",")[2:]
    flags = "--covariates", covariates, "--treatments", ",".join(drugs)
    return _writing(
        name, folder / ("page.html" if name == "report" else "six.trynext"), folder / "isolates.csv", *flags
    )


def solver_report(folder: Path, data: Path, with_features: bool) -> Measured:
    path = data / "solvers/runtimes.csv"
    columns = path.read_text().partition("\n")[0].split(",")
    flags = ["--treatments", ",".join(columns[17:]), "--cuts", "10,60,600", "--lower-is-better"]
    flags += ["--covariates", ",".join(columns[1:17])] * with_features
    return _writing("report", folder / "page.html", path, *flags)


def species(folder: Path, data: Path, name: str) -> Measured:
    apart(job, "inputs.write_species", folder / "species.csv", data)
    path = folder / ("page.html" if name == "report" else "species.trynext")
    return _writing(name, path, folder / "species.csv", "--covariates", "species")


def on_subjects(folder: Path, name: str, subjects: int) -> Measured:
    """One command on this many subjects of the simulated hospital, with organism, ward and age."""
    log, panel, cases, policy = (folder / file for file in ("log.csv", "panel.csv", "cases.csv", "policy.trynext"))
    learning = log, "--covariates", "organism,ward,age"
    subject = "--given", "organism=E. coli", "--given", "ward=general", "--given", "age=70"
    arguments = {
        "simulate": ("simulate", "--world", "hospital", "--subjects", subjects, "-o", folder / "simulated"),
        "check": ("check", *learning),
        "fit": ("fit", *learning, "-o", policy),
        "compare": ("compare", *learning),
        "report": ("report", *learning, "-o", folder / "page.html"),
        "next": ("next", policy, *subject),
        "tree": ("tree", policy, *subject),
        "cases": ("next", policy, "--cases", cases, "-o", folder / "advice.csv"),
        "evaluate": ("evaluate", policy, panel),
        "certify": ("certify", policy, panel, "--max-miss", 0.1, "-o", folder / "certified.trynext"),
        "sensitivity": ("sensitivity", policy, panel),
    }[name]
    reads_others = panel in arguments or cases in arguments
    apart(job, "inputs.write_hospital", log, 2000 if reads_others else subjects, False)
    if reads_others:
        apart(job, "inputs.write_hospital", panel, subjects, True)
        apart(job, "inputs.write_cases", cases, panel)
    if arguments[1] == policy:
        command("fit", *learning, "-o", policy)
    return command(*arguments).noting("")
