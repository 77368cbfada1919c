"""Each guard refuses, in an app that these tests started on loopback."""

import json
import os
import random
import signal
import socket
import stat
import sys
from urllib.parse import urlsplit

import psutil
import pytest
from apps import App, soon

from trynext.app.bodies import Case, Opening, Reading, Settings

pytestmark = pytest.mark.slow

TABLE = b"subject,ward,a,b\n1,north,S,R\n2,south,R,S\n3,north,R,R\n"


def routes(app):
    data, policy = (f"/api/{kind}/{app.state()[kind]['id']}" for kind in ("data", "policy"))
    gets = [
        "/",
        "/openapi.json",
        "/api/state",
        "/api/draft",
        f"{data}/example",
        f"{data}/sheets",
        f"{policy}/file",
        f"{policy}/report",
    ]
    posts = ["/api/next", "/api/example", f"{policy}/advice", f"{policy}/protocol"]
    posts += [f"{data}/{action}" for action in ("preview", "read", "cells", "check", "job")]
    puts = ["/api/draft", "/api/upload/data?name=a", "/api/upload/policy?name=a"]
    by_method = {"GET": gets, "POST": posts, "PUT": puts, "DELETE": ["/api/job", data]}
    return [(method, path) for method, paths in by_method.items() for path in paths]


def test_it_listens_on_loopback_only(app):
    sockets = psutil.Process(app.process.pid).net_connections()
    assert [tuple(one.laddr) for one in sockets if one.status == psutil.CONN_LISTEN] == [("127.0.0.1", app.port)]


def test_every_route_needs_the_token_and_checks_host_and_origin(advising):
    app = advising
    app.upload(TABLE)
    before = app.state()
    refused = [
        (401, {"Authorization": None}),
        (401, {"Authorization": f"Bearer {app.token[:-1]}"}),
        (401, {"Authorization": "Bearer é"}),
        (401, {"Authorization": f"Basic {app.token}"}),
        (403, {"Host": f"rebound.invalid:{app.port}"}),
        (403, {"Host": "127.0.0.1"}),
        (403, {"Origin": "http://elsewhere.invalid"}),
        (403, {"Origin": f"http://127.0.0.1:{app.port + 1}"}),
        (403, {"Origin": "null"}),
    ]
    for method, path in routes(app):
        assert [app.send(method, path, {}, headers).status for _, headers in refused] == [code for code, _ in refused]
    assert app.state() == before

    own = {"Host": f"localhost:{app.port}", "Origin": f"http://localhost:{app.port}"}
    assert app.send("POST", "/api/next", {}, own).status == 200
    # A link may carry the token, but nothing that acts.
    assert app.send("GET", f"/?token={app.token}", None, {"Authorization": None}).status == 200
    assert app.send("POST", f"/api/next?token={app.token}", {}, {"Authorization": None}).status == 401


def test_every_answer_has_a_strict_policy_and_is_not_stored(app):
    answers = [app.send("GET", path) for path in ("/", "/assets/main.js", "/api/state", "/absent", "/docs")]
    answers.append(app.send("GET", "/", None, {"Authorization": None}))
    assert [answer.status for answer in answers] == [200, 200, 200, 404, 404, 401]
    for answer in answers:
        rules = answer.headers["content-security-policy"].split("; ")
        assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(rules)
        assert {source for rule in rules for source in rule.split()[1:]} == {"'none'", "'self'", "data:"}
        assert (answer.headers["cache-control"], answer.headers["referrer-policy"]) == ("no-store", "no-referrer")


def test_no_path_that_a_request_names_is_opened(app, tmp_path):
    bait = tmp_path / "bait.csv"
    bait.write_text("bait,b\nS,R\n")
    for name in (str(bait), "../bait.csv", "-"):
        data = app.upload(TABLE, name).json["data"]["id"]
        assert app.send("POST", f"/api/data/{data}/preview", {}).json["columns"][0]["name"] == "subject"
    assert (bait.read_text(), list(app.temporary.rglob("bait.csv"))) == ("bait,b\nS,R\n", [])
    assert app.send("POST", f"/api/data/{data}/read", {"source": str(bait)}).status == 422
    for path in ("../serve.py", "..%2fserve.py", "../api/state", str(bait)):
        assert app.send("GET", f"/assets/{path}", None, {"Authorization": None}).status == 404


def test_sizes_are_limited_while_a_request_arrives(app):
    app.upload(TABLE)
    before = app.state(), app.files()
    # Neither body is ever complete, so the refusal cannot have waited for its end.
    announced = app.send("PUT", "/api/upload/data?name=big.csv", b"", {"Content-Length": "3000001"})
    chunk = b"%x\r\n%s\r\n" % (3_000_001, b"x" * 3_000_001)
    endless = app.send("PUT", "/api/upload/data?name=big.csv", chunk, {"Transfer-Encoding": "chunked"})
    for answer in (announced, endless):
        assert (answer.status, "big.csv holds more than the limit of 3 MB" in answer.json["detail"]) == (413, True)
    assert app.send("POST", "/api/next", chunk, {"Transfer-Encoding": "chunked"}).status == 413
    assert (app.state(), app.files()) == before


def junk(chance, depth=0):
    words = [
        "",
        "-",
        "a",
        "ward",
        "S",
        "R",
        "cefepime",
        "organism",
        "*",
        "a,b",
        "=",
        '"',
        "\0",
        "\ud800",
        "İ",
        "9" * 400,
    ]
    kind = chance.randrange(6 if depth < 2 else 3)
    if kind < 2:
        return chance.choice(words)
    if kind == 2:
        return chance.choice([None, True, 0, -1, 2, 10**400, 0.5, 1e308, float("nan"), float("inf")])
    parts = [junk(chance, depth + 1) for _ in range(chance.randrange(3))]
    return parts if kind == 3 else {chance.choice(words): part for part in parts}


def test_malformed_requests_give_no_server_error(advising):
    app, chance, statuses = advising, random.Random(0), set()
    app.upload(TABLE)
    shapes = {"next": Case, "advice": Case, "protocol": Case, "preview": Opening, "read": Reading, "check": Reading}
    shapes["cells"] = Reading
    asked = [(path, shapes[action]) for _, path in routes(app) if (action := path.rpartition("/")[2]) in shapes]
    for _ in range(300):
        path, shape = chance.choice(asked)
        body = {name: junk(chance) for name in chance.sample(list(shape.model_fields), chance.choice([1, 1, 2]))}
        body = {"treatments": ["a", "b"]} | body if shape is Reading else body
        statuses.add(app.send("POST", path, body).status)
    broken = [b"", b"{", b"[]", b"null", b"\xff\xfe", b"[" * 100_000, b'{"given": ' + b"9" * 5_000 + b"}"]
    broken += [json.dumps({"settings": {name: junk(chance) for name in Settings.model_fields}}).encode()]
    # The uploads come last, since they replace the files that the other paths name.
    for method, path in (route for route in routes(app) if route[1] != "/api/example"):
        for body in [*broken, chance.randbytes(200)]:
            kind = {"Content-Type": chance.choice(["application/json", "application/json", "text/plain", None])}
            statuses.add(app.send(method, path, body, kind).status)
        statuses.add(app.send("PATCH", path).status)
        statuses.add(app.send(method, f"{path}%ff%00?name=%ff&download=%00", {}).status)
    assert {200, 422} <= statuses <= {200, 400, 404, 405, 409, 422}


@pytest.mark.parametrize("ending", [signal.SIGHUP, signal.SIGKILL])
def test_it_leaves_no_upload_no_process_and_no_secret_in_its_log(tmp_path, ending):
    with App(tmp_path) as app:
        app.upload(b"subject,a\nAda Lovelace,S\n", "Lovelace.csv")
        app.send("GET", f"/Lovelace?token={app.token}")
        app.send("POST", "/api/next", {"Lovelace": 1})
        (file,) = app.files()
        assert stat.S_IMODE(file.parent.stat().st_mode) == 0o700
        (worker,) = soon(app.workers)
        # Its second thread is the one that watches the app.
        soon(lambda: worker.num_threads() > 1)
        assert app.end(ending) == "The app is at that address, for this computer only. Press Ctrl-C to end it.\n"
    soon(lambda: not list(app.temporary.iterdir()))
    soon(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_the_next_start_removes_what_a_killed_app_left_and_nothing_else(tmp_path):
    """Windows has SIGBREAK for Ctrl-Break, and another signal stands in for it here."""
    (tmp_path / "sitecustomize.py").write_text("import signal; signal.SIGBREAK = signal.SIGUSR1")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    with App(tmp_path, own_group=True) as killed, App(tmp_path, PYTHONPATH=path) as living:
        living.upload(TABLE)
        (kept,) = living.files()
        with socket.create_connection(("127.0.0.1", killed.port)) as upload:
            head = f"Host: 127.0.0.1:{killed.port}\r\nAuthorization: Bearer {killed.token}\r\nContent-Length: 999"
            upload.sendall(f"PUT /api/upload/data?name=a HTTP/1.1\r\n{head}\r\n\r\n".encode() + TABLE)
            soon(lambda: len(killed.files()) == 2)
            os.killpg(killed.process.pid, signal.SIGKILL)
            killed.end()
        other = living.temporary / "trynext-demo"
        other.mkdir()
        (living.temporary / "trynext-app-link").symlink_to(other)
        (other / "own.csv").touch()
        assert len(living.files()) == 4
        with App(tmp_path):
            assert {file.resolve() for file in living.files()} == {kept, other / "own.csv"}
        living.end(signal.SIGUSR1)
        assert not kept.parent.exists()


def test_the_browser_gets_a_ticket_that_works_once_and_a_slow_request_is_dropped(tmp_path):
    (tmp_path / "browser.py").write_text("import pathlib, sys; pathlib.Path('opened').write_text(sys.argv[1])")
    with App(tmp_path, browser=f"{sys.executable} browser.py %s", TRYNEXT_APP_SECONDS="0.2") as app:
        opened = soon(lambda: (tmp_path / "opened").exists() and (tmp_path / "opened").read_text())
        first, second = (app.send("GET", f"/?{urlsplit(opened).query}", None, {"Authorization": None}) for _ in "12")
        assert app.token not in opened
        assert (first.status, first.headers["location"], second.status) == (303, f"/?token={app.token}", 401)
        assert app.send("PUT", "/api/upload/data?name=slow", b"a,b", {"Content-Length": "99"}).status == 408
        assert app.send("POST", "/api/next", {}).json["detail"].startswith("There is no policy yet.")
        app.end(signal.SIGINT)
    assert (app.process.returncode in (0, 130), list(app.temporary.iterdir())) == (True, [])
