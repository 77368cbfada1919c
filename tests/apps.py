"""Starting the real command on a free port of loopback, and talking to it."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import parse_qs, urlencode, urlsplit

import psutil


class Answer(NamedTuple):
    status: int
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class App:
    """Its temporary folder is made within `folder`. After `end`, `said` has all that it printed but the address."""

    def __init__(self, folder, *arguments, browser=None, own_group=False, **environment):
        self.temporary = folder / "temporary"
        self.temporary.mkdir(exist_ok=True)
        self.process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "trynext",
                "app",
                "--port",
                "0",
                *map(str, arguments),
                *["--no-browser"] * (not browser),
            ],
            cwd=folder,
            env=os.environ | {"TMPDIR": str(self.temporary), "BROWSER": browser or "", **environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=own_group,
        )
        self.address = self.process.stdout.readline().strip()
        assert self.address.startswith("http://127.0.0.1:"), self.address + self.end()
        parts = urlsplit(self.address)
        self.port, (self.token,) = parts.port, parse_qs(parts.query)["token"]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.end()

    def end(self, how=signal.SIGTERM):
        if self.process.returncode is None:
            self.process.send_signal(how)
            with self.process:
                self.said = self.process.stdout.read()
        return self.said

    def send(self, method, path, body=None, headers=None):
        """A body that is no bytes and no iterator goes as JSON. A header that is None is left out."""
        usual = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        sent = {name: value for name, value in (usual | (headers or {})).items() if value is not None}
        connection = HTTPConnection("127.0.0.1", self.port, timeout=300)
        try:
            connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, sent)
            response = connection.getresponse()
            return Answer(response.status, dict(response.headers), response.read())
        finally:
            connection.close()

    def upload(self, content, name="data.csv", kind="data"):
        return self.send("PUT", f"/api/upload/{kind}?{urlencode({'name': name})}", content)

    def state(self):
        return self.send("GET", "/api/state").json

    def files(self):
        return list(self.temporary.glob("*/*"))

    def workers(self):
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                found += [child] * ("--multiprocessing-fork" in child.cmdline())
        return found


def soon(condition, seconds=240):
    """What `condition` gives once that is true. The limit only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found
