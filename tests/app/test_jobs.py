"""Making a policy and its report, without a browser."""

import pytest
from apps import soon

pytestmark = pytest.mark.slow

READING = {"covariates": ["organism"], "treatments": ["cefepime", "meropenem"]}


def ended(app):
    return soon(lambda: (state := app.state())["job"]["state"] != "running" and state)


def test_a_refusal_a_cancel_and_a_crash_each_leave_the_app_up(app):
    data = app.send("POST", "/api/example").json["data"]
    start = f"/api/data/{data['id']}/job"
    assert data["simulated"]

    app.send("POST", start, {"reading": READING, "settings": {"delta": 2}})
    assert ended(app)["job"]["problem"] == (
        "The chance of a miss that you accept must be a number from 0% to 100%, not 200%."
    )

    before = app.workers()
    assert app.send("POST", start, {"reading": {"covariates": ["ward"]}}).status == 202
    soon(lambda: app.state()["job"]["progress"])
    assert app.send("DELETE", "/api/job").json["job"]["state"] == "cancelled"
    soon(lambda: len(app.workers()) < len(before))

    app.send("POST", start, {"reading": READING})
    (learner,) = soon(lambda: set(app.workers()).difference(before))
    learner.kill()
    assert "ended early" in ended(app)["job"]["problem"]
    assert app.send("POST", f"/api/data/{data['id']}/read", READING).json["treatments"] == READING["treatments"]


def test_refusals_and_warnings_name_the_pages_fields(app):
    table = "id,a --where,b\n" + "".join(f"{row // 2},{1 + row % 2},{1 + row % 3}\n" for row in range(12))
    data = app.upload(table.encode()).json["data"]
    check = f"/api/data/{data['id']}/check"

    refused = app.send("POST", check, {"subject": "ward"}).json["detail"]
    assert refused.startswith("data.csv has no column 'ward' (“The subject's ID”).")
    assert "'a --where'" in refused

    warnings = " ".join(app.send("POST", check, {"subject": "id"}).json["check"]["warnings"])
    assert "tick “Also part of the ID”" in warnings
    assert "choose “Reverse the order”." in warnings
    assert "--" not in warnings.replace("a --where", "")


def test_a_page_that_has_an_earlier_file_or_policy_is_told_so(advising, policy_file):
    earlier = advising.upload(b"a,b\nS,R\n").json
    advising.upload(b"c,d\nS,R\n")
    advising.upload(policy_file.read_bytes(), kind="policy")
    for path in (f"/api/data/{earlier['data']['id']}/read", f"/api/policy/{earlier['policy']['id']}/advice"):
        refused = advising.send("POST", path, {})
        assert (refused.status, "out of date" in refused.json["detail"]) == (409, True)
    assert len(advising.files()) == 2
