"""How a reader gets the δ or the quota that they choose on the page, since the page itself can change no file."""

import shlex
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from trynext.data.options import joined_list
from trynext.data.schema import Schema
from trynext.messages.display import printable
from trynext.policy.settings import Settings
from trynext.report.headline import exact_percent
from trynext.report.sweep import NO_QUOTA

_CHOSEN_FILE = "chosen.trynext"


class Argument(NamedTuple):
    """A flag with its value, or the data's name. `fits` says that `trynext fit` takes it too."""

    words: tuple[str, ...]
    fits: bool = True


class TypedCommand(str):
    """A `trynext report` command that the page can rewrite. `saved` is the file name after its --policy."""

    arguments: Sequence[Argument]
    saved: str | None

    @classmethod
    def of(cls, arguments: Sequence[Argument], saved: str | None) -> Self:
        command = cls(_line("report", arguments))
        command.arguments, command.saved = arguments, saved
        return command


def choice(chosen: Settings, own: Settings, schema: Schema, command: str | None) -> dict[str, Any]:
    """What the page says of a setting, and tells the app. `name` is empty for the policy's own."""
    quotas = {tuple(quota.names(schema)): quota.share for quota in chosen.quotas}
    delta = chosen.rule.delta
    told = {"delta": delta, "quotas": [{"treatments": names, "share": share} for names, share in quotas.items()]}
    changed = [place for place, quota in enumerate(chosen.quotas) if quota.share != own.quotas[place].share]
    if delta == own.rule.delta and not changed:
        return told | {"name": "", "was": "", "command": printable(command or ""), "how": "", "fit": ""}
    if changed:
        name, was = (_quota_name(settings, changed[0], schema) for settings in (chosen, own))
        flag, keyword = "--quota", f"quotas={quotas!r}"
        values = [f"{joined_list(names)}={share}" for names, share in quotas.items()]
    else:
        name, was = (f"δ = {exact_percent(settings.rule.delta)}" for settings in (chosen, own))
        flag, keyword, values = "--delta", f"delta={delta}", [str(delta)]
    new = [Argument((flag, value)) for value in values]
    if isinstance(command, TypedCommand) and command.saved is None:
        arguments = [*(one for one in command.arguments if one.words[0] != flag), *new]
        how, remade = "run this command", _line("report", arguments)
        fit = _line("fit", [*(one for one in arguments if one.fits), Argument(("-o", _CHOSEN_FILE))])
    else:
        saved = command.saved if isinstance(command, TypedCommand) else None
        policy = f"trynext.load({saved!r})" if saved else "policy"
        how = f"fit again with {shlex.join(word for one in new for word in one.words)}, or run this in Python"
        remade = fit = f"{policy}.with_settings({keyword}).save({_CHOSEN_FILE!r})"
    texts = {"name": name, "was": was, "command": remade, "how": how, "fit": fit}
    return told | {key: printable(text) for key, text in texts.items()}


def _quota_name(settings: Settings, place: int, schema: Schema) -> str:
    quota = settings.quotas[place]
    size = f"a quota of {exact_percent(quota.share)}" if quota.share < NO_QUOTA else "no quota"
    return f"{size} on {' or '.join(quota.names(schema))}"


def _line(name: str, arguments: Sequence[Argument]) -> str:
    return shlex.join(["trynext", name, *(word for one in arguments for word in one.words)])
