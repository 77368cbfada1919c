import pytest
from app_pages import PATIENCE
from apps import App
from playwright.sync_api import expect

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


@pytest.fixture
def faults():
    found = []
    yield found
    assert found == []


@pytest.fixture(scope="module")
def tab(browser):
    """At the width of a phone."""
    expect.set_options(timeout=PATIENCE)
    options = {"viewport": {"width": 360, "height": 700}, "reduced_motion": "reduce"}
    with browser.new_context(permissions=["clipboard-read", "clipboard-write"], **options) as context:
        context.set_default_timeout(PATIENCE)
        yield context.new_page()


@pytest.fixture
def page(tab, app, faults, request):
    """It starts with no file at the first step, unless the test's parameter gives a draft.

    A test also fails on a console error, a dialog or a request elsewhere.
    """
    while data := app.state()["data"]:
        app.send("DELETE", f"/api/data/{data['id']}")
    app.send("PUT", "/api/draft", {"text": getattr(request, "param", '{"step": "table"}')})
    home = f"http://127.0.0.1:{app.port}/"
    listeners = dict.fromkeys(("console", "pageerror", "dialog"), lambda fault: faults.append(str(fault)))
    listeners["request"] = lambda request: request.url.startswith(home) or faults.append(request.url)
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.goto(app.address)
    tab.wait_for_selector(".step:visible")
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    # A page that stayed would go on asking the app, and saving its draft.
    tab.goto(f"{home}assets/app.css")
