"""A setting as each audience knows it: a flag, an argument, or a field of the app."""

import re
import shlex
from dataclasses import dataclass

from trynext.messages.audience import Audience
from trynext.messages.display import typed_percent

FLAG = re.compile(r"(--[a-z]+(?:-[a-z]+)*)")
# A flag that is repeated gives one argument in the plural.
PLURALS = {"cost": "costs", "quota": "quotas", "regimen": "regimens"}
# The app takes these in percent.
SHARES = ("--delta", "--quota")
# Words in quotation marks are those on the app's page. The others name a control that has no label.
FIELDS = {
    "--sheet": "“Sheet”",
    "--header-row": "“Header row”",
    "--encoding": "“Code page”",
    "--decimal": "“Decimal mark”",
    "--dates": "“Dates”",
    "--transposed": "“Rows” under “Treatments in”",
    "--subject": "“The subject's ID”",
    "--treatment": "“What was tried”",
    "--treatments": "“A treatment's results”",
    "--outcome": "“How it went”",
    "--step": "“Order or date”",
    "--group": "“The patient (may recur)”",
    "--covariates": "“Describes the subject”",
    "--categorical": "“Describes, in number codes”",
    "--cost-column": "“What the trial cost”",
    "--failed": "“How the trial ended”",
    "--repeats": "“Repeated results”",
    "--where": "“Keep only some rows”",
    "--rename": "“Rename a treatment or a category”",
    "--first-per": "“Keep only the earliest subject for each”",
    "--rules": "“What does the field know?”",
    "--levels": "“Grades, such as R, I, S”",
    "--cuts": "“Numbers, cut into bands”",
    "--continuous": "“Measurements”",
    "--lower-is-better": "“A smaller number, or no”",
    "--intermediate": "“Count I as”",
    "--untried": "“Not tested”",
    "--recode": "the list of codes",
    "--delta": "the chance of a miss that you accept",
    "--quota": "a limit on a spared treatment",
    "--together": "“May treatments be combined?”",
    "--regimen": "“Name a combination”",
    "--late": "“Known after the first trial”",
    "--max-trials": "“The most trials”",
    "--budget": "“The most to spend”",
    "--epsilon": "“A gain to ignore”",
    "--cost": "“The cost of one trial”",
    "--model": "“Model”",
    "--planner": "“Planner”",
}

Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Setting:
    """Named by its flag, perhaps with a value to give it. A flag that ends in "=" is joined to its value by that."""

    flag: str
    value: str | float | Pairs | None = None

    @property
    def argument(self) -> str:
        name = self.flag.strip("-=").replace("-", "_")
        return PLURALS.get(name, name)

    def words(self, audience: Audience) -> str:
        match audience:
            case Audience.PYTHON:
                return self._as_argument()
            case Audience.APP if self.flag.rstrip("=") in FIELDS:
                return self._as_field()
            case Audience.APP:
                return f"the command line's {self._as_flag()}"
        return self._as_flag()

    def _as_flag(self) -> str:
        if self.value is None:
            return self.flag
        values = ["=".join(pair) for pair in self.value] if isinstance(self.value, tuple) else [self._text()]
        return " ".join(typed_flag(self.flag, value) if value else f'{self.flag} ""' for value in values)

    def _as_argument(self) -> str:
        if self.value is None:
            # Many names are ordinary words, so they are marked.
            return f"`{self.argument}`"
        if isinstance(self.value, tuple):
            return f"{self.argument}={dict(self.value)!r}"
        text = self._text()
        return f"{self.argument}={text if re.fullmatch(r'-?(0|[1-9][0-9]*)([.][0-9]*[1-9])?', text) else repr(text)}"

    def _as_field(self) -> str:
        field = FIELDS[self.flag.rstrip("=")]
        if self.value is None:
            return field
        if isinstance(self.value, tuple):
            return f"{field} ({', '.join(f'{old!r} as {new!r}' for old, new in self.value)})"
        return f"{field} ({typed_percent(float(self.value)) if self.flag in SHARES else self._text() or 'none'})"

    def _text(self) -> str:
        return f"{self.value:g}" if isinstance(self.value, float) else str(self.value)


def setting_or_words(name: str) -> Setting | str:
    """For a check that is told either the flag of what it checks, or words for it."""
    return Setting(name) if type(name) is str and FLAG.fullmatch(name) else name


def typed_flag(flag: str, value: str) -> str:
    """A flag with its value, ready to paste into a shell."""
    joint = "" if flag.endswith("=") else "=" if value.startswith("-") else " "
    return f"{flag}{joint}{shlex.quote(value)}"
