"""`/api/next`, and the command's own refusals."""

import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest

import trynext
from trynext.messages.audience import Audience, speaking_to

pytestmark = pytest.mark.slow


def test_the_answer_is_what_the_command_prints(advising, policy_file, command_line):
    case = {"given": {"Organism": "e. coli"}, "tried": {"cefepime": "R", "gentamicin": None}, "exclude": ["meropenem"]}
    flags = "--given 'organism=E. coli' --tried cefepime=R --exclude meropenem"
    for body, typed in ((case, flags), ({}, ""), (case, flags)):
        printed = command_line(f"next {shlex.quote(str(policy_file))} {typed} --json")
        assert advising.send("POST", "/api/next", body).body.decode() == printed.strip()

    refused = advising.send("POST", "/api/next", {"tried": {"cefepim": "R"}})
    message = command_line(f"next {shlex.quote(str(policy_file))} --tried cefepim=R", status=2)
    assert (refused.status, f"Error: {refused.json['detail']}\n") == (422, message)


def test_clients_at_once_each_get_their_own_answer_from_the_present_policy(advising, policy_file, tmp_path):
    cases = [{"tried": {name: level}} for name in ("cefepime", "gentamicin", "meropenem") for level in "RIS"]
    first = trynext.load(policy_file)
    second = first.with_settings(delta=1)
    second.save(tmp_path / "second")
    assert first.next(**cases[0]) != second.next(**cases[0])
    for policy in (first, second):
        with ThreadPoolExecutor(2) as clients:
            answers = list(clients.map(lambda case: advising.send("POST", "/api/next", case).json, cases))
        with speaking_to(Audience.COMMAND):
            assert answers == [policy.next(**case).to_dict() for case in cases]
        advising.upload((tmp_path / "second").read_bytes(), kind="policy")


def test_a_damaged_policy_is_refused_and_the_earlier_one_stays(advising):
    before = advising.state(), advising.files()
    refused = advising.upload(b"not a policy", "old.trynext", "policy")
    assert (refused.status, refused.json["detail"].startswith("old.trynext is not a trynext policy")) == (422, True)
    assert (advising.state(), advising.files()) == before


def test_the_description_has_the_one_public_route_and_a_working_example(advising):
    described = advising.send("GET", "/openapi.json").json
    assert list(described["paths"]) == ["/api/next"]
    assert described["paths"]["/api/next"]["post"]["security"] == [{"HTTPBearer": []}]
    example = {
        name: field["examples"][0] for name, field in described["components"]["schemas"]["Case"]["properties"].items()
    }
    assert list(example) == ["given", "tried", "exclude", "started"]
    assert advising.send("POST", "/api/next", example).status == 200


def test_a_start_that_cannot_work_says_why(app, command_line, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert f"Cannot use port {app.port}" in command_line(f"app --no-browser --port {app.port}", status=2)
    assert "Cannot read absent.csv" in command_line("app absent.csv --no-browser", status=2)
    monkeypatch.setenv("TRYNEXT_APP_SECONDS", "soon")
    assert "TRYNEXT_APP_SECONDS is 'soon'" in command_line("app --no-browser", status=2)
    monkeypatch.setattr("trynext.cli.commands.app.find_spec", lambda name: None)
    assert "pip install 'trynext[app]'" in command_line("app --no-browser", status=2)
