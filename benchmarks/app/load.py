"""Eight clients ask `/api/next`, each again as soon as it has its answer. They share the machine with the app."""

import json
import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache
from http.client import HTTPConnection
from itertools import islice
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np

import trynext
from benchmarks.app.running import cpu_seconds, megabytes, running
from benchmarks.tables import markdown
from trynext.messages.audience import Audience, speaking_to

CLIENTS = 8
SCHEMA = trynext.HospitalWorld.schema
# Before the timed requests, this share of their number starts the workers and fills the caches.
WARM_UP = 0.2
MOST_CHECKED = 1_000


def patients(policy: trynext.SearchPolicy) -> Iterator[str]:
    """Simulated patients who follow the advice to its stop. One in five cannot have one of the drugs."""
    chance, ask = random.Random(0), cache(lambda case: policy.next(**json.loads(case)))
    covariates = policy.to_dict()["covariates"]
    for row in (
        trynext.HospitalWorld()
        .panel(20_000, seed=2)
        .to_frame("wide")
        .sample(fraction=1, shuffle=True, seed=0)
        .rows(named=True)
    ):
        case = {"given": {name: row[name] for name in covariates}, "tried": {}}
        case["exclude"] = chance.sample(SCHEMA.treatments, chance.random() < 0.2)
        while True:
            yield (text := json.dumps(case))
            if not (advised := ask(text).treatments):
                break
            case["tried"] |= {name: row[name] for name in advised}


def all_different(policy: trynext.SearchPolicy) -> Iterator[str]:
    """Random results and exclusions, none twice, so that the app can reuse no answer."""
    chance, seen, covariates = random.Random(0), set(), policy.to_dict()["covariates"]
    while True:
        given = {name: chance.choice(SCHEMA.categorical[name]) for name in covariates}
        tried = {name: chance.choice("RRRIS") for name in SCHEMA.treatments if chance.random() < 0.4}
        exclude = chance.sample(SCHEMA.treatments, chance.random() < 0.2)
        if (text := json.dumps({"given": given, "tried": tried, "exclude": exclude})) not in seen:
            seen.add(text)
            yield text


def asked(address: str, cases: list[str]) -> list[tuple[str, bytes, float]]:
    """Each case with its answer and the seconds that it took."""
    parts, waiting = urlsplit(address), iter(cases)
    headers = {"Authorization": f"Bearer {parse_qs(parts.query)['token'][0]}", "Content-Type": "application/json"}

    def client(_: int) -> list[tuple[str, bytes, float]]:
        answers = []
        with closing(HTTPConnection(parts.hostname, parts.port)) as connection:
            for case in waiting:
                started = time.perf_counter()
                connection.request("POST", "/api/next", case.encode(), headers)
                response = connection.getresponse()
                answers.append((case, response.read(), time.perf_counter() - started))
                if response.status != 200:
                    raise RuntimeError(f"{case} gave {answers[-1][1]}")
        return answers

    with ThreadPoolExecutor(CLIENTS) as clients:
        return [answer for answers in clients.map(client, range(CLIENTS)) for answer in answers]


def agreement(policy: trynext.SearchPolicy, answers: list[tuple[str, bytes, float]]) -> str:
    distinct = sorted({(case, answer) for case, answer, _ in answers})
    checked = random.Random(0).sample(distinct, min(len(distinct), MOST_CHECKED))
    with speaking_to(Audience.COMMAND):
        same = sum(json.loads(answer) == policy.next(**json.loads(case)).to_dict() for case, answer in checked)
    return f"{same:,} of {len(checked):,}"


def under_load(file: Path, requests: int) -> str:
    policy, rows, first = trynext.load(file), [], int(WARM_UP * requests)
    for name, source in (("Patients who follow the advice", patients), ("No two cases alike", all_different)):
        cases = list(islice(source(policy), first + requests))
        with running("--policy", file) as (address, app):
            asked(address, cases[:first])
            memory, cpu, started = megabytes(app), cpu_seconds(app), time.perf_counter()
            answers = asked(address, cases[first:])
            seconds, cpu = time.perf_counter() - started, cpu_seconds(app) - cpu
            growth = f"{memory:.0f} to {megabytes(app):.0f} MB"
        slow = np.quantile([took for *_, took in answers], 0.95)
        speed = f"{len(answers) / seconds:.0f}", f"{1000 * slow:.0f} ms", f"{1000 * cpu / len(answers):.1f} ms"
        rows.append([name, *speed, growth, agreement(policy, answers)])
    return markdown(("Requests", "A second", "95% within", "CPU for each", "Memory", "As the library"), rows)
