"""The commands and the Python that give what the page gave."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from trynext.data.options import flag_of, joined_list
from trynext.messages.setting import typed_flag

POLICY_NAME, REPORT_NAME = "policy.trynext", "report.html"


def commands(
    file: str, reading: Mapping[str, Any], settings: Mapping[str, Any], simulated: bool, guideline: str | None
) -> str:
    from trynext.data.offer import typed_flags

    shared = " ".join(filter(None, [shlex.quote(file), typed_flags(reading), *_policy_flags(settings)]))
    own = (f" {typed_flag('--guideline', guideline)}" if guideline else "") + " --simulated" * simulated
    return f"trynext fit {shared} -o {POLICY_NAME}\n\ntrynext report {shared}{own} -o {REPORT_NAME}"


def python(
    file: str, reading: Mapping[str, Any], settings: Mapping[str, Any], simulated: bool, guideline: str | None
) -> str:
    own = (f", guideline=trynext.read_guideline({guideline!r})" if guideline else "") + ", simulated=True" * simulated
    return "\n".join(
        [
            "import trynext",
            "",
            f"cohort = {_call('trynext.read', [repr(file), *_keywords(reading)])}",
            f"policy = {_call('trynext.SearchPolicy', _keywords(settings))}.fit(cohort)",
            f"policy.save({POLICY_NAME!r})",
            f"trynext.make_report(cohort, policy{own}).save({REPORT_NAME!r})",
        ]
    )


def _policy_flags(settings: Mapping[str, Any]) -> Iterator[str]:
    for name, value in settings.items():
        if name == "quotas":
            yield from (typed_flag("--quota", f"{joined_list(names)}={share}") for names, share in value.items())
        elif name == "costs":
            yield from (typed_flag("--cost", f"{treatment}={cost}") for treatment, cost in value.items())
        elif name == "regimens":
            yield from (typed_flag("--regimen", joined_list(names)) for names in value)
        else:
            yield typed_flag(flag_of(name), joined_list(value) if isinstance(value, list) else str(value))


def _keywords(arguments: Mapping[str, Any]) -> list[str]:
    return [f"{name}={value!r}" for name, value in arguments.items()]


def _call(function: str, arguments: list[str]) -> str:
    if len(arguments) < 2:
        return f"{function}({''.join(arguments)})"
    return "\n".join([f"{function}(", *(f"    {argument}," for argument in arguments), ")"])
