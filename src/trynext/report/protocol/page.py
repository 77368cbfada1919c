"""The protocol as a page to print."""

from collections.abc import Iterable
from typing import Any

from trynext.data.rules.vocabulary import Meaning
from trynext.messages.display import printable
from trynext.policy.protocol import CATEGORY, GROUP, UNKNOWN
from trynext.report.privacy import in_fives
from trynext.report.protocol.wording import Draft, choices, steps_down
from trynext.report.render import filled, kept_rules


def page_of(draft: Draft, cautions: Iterable[str]) -> str:
    schema, settings, rules = draft.schema, draft.advisor.settings, draft.schema.rules
    names = tuple(_in_full(name, rules.treatment(name) if rules else None) for name in schema.treatments)
    main = draft.by[0] if draft.by else ""
    titles = {UNKNOWN: f"{main} not known" if main else "", GROUP: "Its group is known", CATEGORY: f"{main} known"}
    rows = [_row(draft, place, names) for place in range(len(draft.entries))]
    stages = [(title, [row for row in rows if row["entry"].stage == stage]) for stage, title in titles.items()]
    stepping = {row["kind"]: row for _, own in stages for row in own if row["entry"].step_down}
    return printable(
        filled(
            "pinned.html",
            draft=draft,
            tested=draft.tested,
            period=(fading := draft.advisor.fitted.training.fading) and f"{fading.first} to {fading.last}",
            main=main,
            stages=[(title, own) for title, own in stages if own],
            steps_down=[(kind, steps_down(row["entry"], names)) for kind, row in stepping.items()],
            caveats=list(dict.fromkeys(why for row in stepping.values() for _, why in row["entry"].caveats)),
            top=schema.scale.levels[-1],
            late=[schema.covariates[place] for place in settings.late],
            unused=[name for name in schema.covariates if name not in draft.by],
            trained=in_fives(draft.advisor.fitted.training.subjects),
            held_out=draft.tested and in_fives(draft.tested.subjects),
            kept=kept_rules(settings, schema),
            rules=rules,
            cautions=list(cautions),
        )
    )


def _row(draft: Draft, place: int, names: tuple[str, ...]) -> dict[str, Any]:
    entry, schema = draft.entries[place], draft.schema
    kind = entry.given.get(draft.by[0], "") if draft.by else ""
    if kind and schema.rules and schema.is_ruled(draft.by[0]):
        kind = _in_full(kind, schema.rules.category(kind))
    return {
        "entry": entry,
        "kind": kind or "Any",
        "others": [f"{name}: {entry.given[name]}" for name in draft.by[1:] if name in entry.given],
        "choices": choices(entry.courses[0], names),
        "shown": draft.shown(place, 0),
        "without": [
            (choices(course, names), draft.shown(place, number)) for number, course in enumerate(entry.courses[1:], 1)
        ],
    }


def _in_full(name: str, meaning: Meaning | None) -> str:
    """A ward does not read a laboratory's codes."""
    return meaning.name if meaning and meaning.name and meaning.exact else name
