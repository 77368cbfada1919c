"""Step 5 and `/api/next`: a saved policy's advice. A case is the JSON of the arguments of `SearchPolicy.next`."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import trynext
from trynext.app.stored import Stored
from trynext.app.tasks.reading import described
from trynext.messages.audience import Audience, speaking_to
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Name, Notice

_DEPTHS = (6, 4, 2)


@lru_cache(maxsize=1)
def policy_in(file: Stored) -> "trynext.SearchPolicy":
    return trynext.load(file)


def description(file: Stored) -> dict[str, Any]:
    """What a form for a case needs."""
    from trynext.policy.search_policy import advisor_of

    policy = policy_in(file)
    schema, settings = advisor_of(policy).fitted.schema, advisor_of(policy).settings
    return {
        "facts": [[part.strip() for part in line.split(":", 1)] for line in str(policy).splitlines()],
        "warnings": policy.warnings,
        "treatments": schema.treatments,
        "categorical": list(schema.categorical.items()),
        "numeric": schema.numeric,
        "late": [schema.covariates[place] for place in settings.late],
        "scale": described(schema.scale),
    }


def as_json(file: Stored, case: str) -> str:
    """What `trynext next --json` prints."""
    with speaking_to(Audience.COMMAND):
        try:
            return json.dumps(_advice(file, case).to_dict(), allow_nan=False)
        except InputError as error:
            raise refusal("{in_flags}", in_flags=str(error)) from error


def in_words(file: Stored, case: str) -> dict[str, Any]:
    advice = _advice(file, case)
    (first, *more), header, rows, notes = advice.wording()
    title, rest = _first_sentence(first, [*advice.treatments, *map(str, advice.best_so_far or ())])
    lead = list(filter(None, [rest, *more]))
    return {"advice": advice.to_dict(), "title": title, "lead": lead, "header": header, "rows": rows, "notes": notes}


def protocol(file: Stored, case: str) -> dict[str, Any]:
    """The report's chart, for this very subject."""
    from trynext.report.outline import outline
    from trynext.report.render import chart_html

    policy, asked = policy_in(file), json.loads(case)
    tree = _deepest(partial(policy.tree, asked.get("given"), asked.get("exclude")))
    return {"chart": chart_html(outline(tree)), "warnings": tree.warnings}


def _advice(file: Stored, case: str) -> "trynext.Advice":
    policy, asked = policy_in(file), json.loads(case)
    advice = policy.next(**asked)
    return replace(advice, warnings=[*_read_as_nothing(policy, asked), *advice.warnings])


def _read_as_nothing(policy: "trynext.SearchPolicy", asked: dict[str, Any]) -> Iterator[Notice]:
    """A program may pass on a laboratory's code without knowing that it stands for no result. Only null is meant so."""
    import numpy as np

    from trynext.numerics.arrays import is_tried
    from trynext.policy.search_policy import advisor_of

    schema = advisor_of(policy).fitted.schema
    for name, code in asked.get("tried", {}).items():
        if code is not None and not is_tried(np.array(schema.scale.coded(code))):
            yield Notice("{code!r} is no result, so it is left out for {name!r}.", code=Name(code), name=Name(name))
    for name, code in asked.get("given", {}).items():
        if code not in (None, "") and np.any(schema.profile({name: code})[0].blank):
            yield Notice("{code!r} is no value, so {name!r} counts as left blank.", code=Name(code), name=Name(name))


def _deepest(tree: Callable[[int], "trynext.Tree"]) -> "trynext.Tree":
    """The library refuses a tree of too many nodes."""
    for depth in _DEPTHS:
        with suppress(InputError):
            return tree(depth)
    return tree(1)


def _first_sentence(text: str, names: list[str]) -> tuple[str, str]:
    """A full stop within a name, as in "amox. clav", ends no sentence."""
    masked = text
    for name in sorted(names, key=len, reverse=True):
        masked = masked.replace(name, "x" * len(name)) if ". " in name else masked
    end = f"{masked} ".find(". ")
    return (text, "") if end < 0 else (text[:end], text[end + 2 :])
