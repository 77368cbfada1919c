import pytest
from apps import App

import trynext


@pytest.fixture(scope="session")
def policy_file(tmp_path_factory):
    """Learned from simulated isolates, by a model that loads quickly."""
    path = tmp_path_factory.mktemp("policy") / "hospital.trynext"
    table = trynext.HospitalWorld().panel(300, seed=0).to_frame("wide")
    drugs = ["cefepime", "gentamicin", "meropenem"]
    trynext.SearchPolicy("smoothed").fit(trynext.read(table, treatments=drugs, covariates=["organism"])).save(path)
    return path


@pytest.fixture(scope="session")
def app(tmp_path_factory, policy_file):
    """One app for most tests, since its workers take seconds to start. Each test brings its own data and policy."""
    folder = tmp_path_factory.mktemp("app")
    (folder / "first.csv").write_text("a,b\nS,R\n")
    with App(folder, "first.csv", "--policy", policy_file, TRYNEXT_MAX_UNPACKED_MB="3") as running:
        assert [running.state()[part]["name"] for part in ("data", "policy")] == ["first.csv", str(policy_file)]
        yield running
    assert ("Internal error" in running.said, list(running.temporary.iterdir())) == (False, [])


@pytest.fixture
def advising(app, policy_file):
    assert app.upload(policy_file.read_bytes(), "hospital.trynext", "policy").status == 200
    return app
