"""Walking through one case in the terminal."""

import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import typer

from trynext.cli.output import warn
from trynext.data.cells.text import fold, split_known
from trynext.data.schema import UNTRIED
from trynext.messages.display import printable
from trynext.messages.errors import InputError, unknown
from trynext.policy.advice import Advice
from trynext.policy.case import Case
from trynext.policy.search_policy import SearchPolicy, advisor_of

_HELP = """\
Answer each question. You can also type:
  TREATMENT=OUTCOME   the result of any treatment
  exclude TREATMENT   to rule one out
  pending             when the result is not in yet
  undo, help, quit"""
_MOST_CHOICES = 12
_INTERRUPTED = 130


class Answers(NamedTuple):
    """`SearchPolicy.next`'s arguments. None in `given` was asked for and is not known, which is not a blank value.

    `trial` is the latest advised one. All results of a combination come before any new advice.
    """

    given: Mapping[str, str | None]
    tried: dict[str, str]
    exclude: list[str]
    trial: tuple[str, ...] = ()

    @property
    def known(self) -> dict[str, str]:
        return {name: value for name, value in self.given.items() if value is not None}

    def flags(self) -> list[str]:
        typed = [
            *(("--given", f"{name}={value}") for name, value in self.known.items()),
            *(("--tried", f"{name}={outcome}") for name, outcome in self.tried.items()),
            *(("--exclude", name) for name in self.exclude),
        ]
        return [word for pair in typed for word in pair]


def walk_through(policy: SearchPolicy, path: Path, start: Answers) -> None:
    """Ask and advise until the user leaves, and then print the command that comes back to the case."""
    walk, interrupted = _Walk(policy, start), False
    if hasattr(sys.stdin, "reconfigure"):
        # Bytes in another encoding are then a typo like any other.
        sys.stdin.reconfigure(errors="replace")
    print(_HELP, end="\n\n")
    try:
        while walk.turn():
            pass
    except (EOFError, KeyboardInterrupt) as end:
        interrupted = isinstance(end, KeyboardInterrupt)
        print()
    command = shlex.join(["trynext", "next", str(path), *walk.now.flags()])
    print(f"\nTo come back to this case:\n  {printable(command)}")
    if interrupted:
        raise typer.Exit(_INTERRUPTED)


class _Walk:
    def __init__(self, policy: SearchPolicy, start: Answers) -> None:
        self._advisor = advisor_of(policy)
        self._schema = self._advisor.fitted.schema
        # Faults in the flags end the command, as they do without the walk.
        self._case(start)
        tried = {self._treatment(name): outcome for name, outcome in start.tried.items() if self._is_result(outcome)}
        covariates = {fold(name): name for name in self._schema.covariates}
        given = {covariates[fold(name)]: value for name, value in start.given.items()}
        self._trail = [Answers(given, tried, start.exclude)]
        self._advice: Advice | None = None
        self._warned: list[str] = []

    @property
    def now(self) -> Answers:
        return self._trail[-1]

    def turn(self) -> bool:
        """Ask one question and act on the answer. Returns whether to go on."""
        awaited = [name for name in self.now.trial if name not in self.now.tried and name not in self.now.exclude]
        late = self._advisor.settings.is_late & (not self.now.tried or bool(awaited))
        unasked = (name for name, waits in zip(self._schema.covariates, late, strict=True) if not waits)
        covariate = next((name for name in unasked if name not in self.now.given), None)
        treatment = None if covariate else next(iter(awaited or self._advise().treatments), None)
        if covariate:
            names = self._schema.categorical.get(covariate, ())
            answer = _ask(f"{covariate} ({_choices(names) or 'a number'}; Enter if not known): ")
        elif treatment:
            names = () if self._schema.scale.continuous else self._schema.scale.levels
            answer = _ask(f"Outcome of {treatment} ({_choices(names) or 'a number'}): ")
        else:
            names, answer = (), _ask("Enter to finish, or undo: ") or "quit"

        # A category or a level may well be called "quit", as in a history of smoking.
        command, _, rest = ("", "", "") if fold(answer) in map(fold, names) else answer.partition(" ")
        try:
            match command.casefold(), rest:
                case "quit" | "exit" | "q", "":
                    return False
                case "help", "":
                    print(_HELP)
                case "undo", "":
                    self._undo()
                case "exclude", _:
                    self._move(self.now._replace(exclude=[*self.now.exclude, *self._members(rest)]))
                case _ if command and (named := split_known(answer, self._schema.treatment_places)):
                    self._record(*named)
                case _ if command and answer.partition("=")[0].strip(" <>") and "=" in answer:
                    self._record(*answer.split("=", 1))
                case _ if covariate:
                    self._describe(covariate, answer)
                case _ if treatment:
                    self._record(treatment, answer)
                case _:
                    print(_HELP)
        except InputError as error:
            print(printable(error))
        return True

    def _advise(self) -> Advice:
        if self._advice is None:
            self._advice = self._advisor.advise(self._case(self.now))
            print()
            warn(warning for warning in self._advice.warnings if warning not in self._warned)
            self._warned = self._advice.warnings
            print(printable(self._advice), end="\n\n")
        return self._advice

    def _describe(self, covariate: str, value: str) -> None:
        known = self._schema.categorical.get(covariate)
        if (
            known is not None
            and not self._schema.is_ruled(covariate)
            and self._schema.category_index(covariate, value) is None
        ):
            raise InputError(f"{unknown(covariate, value, known)} If it is none of those, just press Enter.")
        self._move(self.now._replace(given={**self.now.given, covariate: value or None}))

    def _record(self, name: str, outcome: str) -> None:
        treatment = self._treatment(name)
        if not self._is_result(outcome):
            raise InputError(f"Nothing is recorded for {treatment}. Until its result is in, wait, or quit for now.")
        if treatment in self.now.tried:
            print(printable(f"This replaces {self.now.tried[treatment]} as the outcome of {treatment}."))
        trial = (
            tuple(self._advice.treatments) if self._advice and treatment in self._advice.treatments else self.now.trial
        )
        self._move(self.now._replace(tried={**self.now.tried, treatment: outcome.strip()}, trial=trial))

    def _move(self, answers: Answers) -> None:
        self._case(answers)
        self._trail.append(answers)
        self._advice = None

    def _case(self, answers: Answers) -> Case:
        """Refuses answers that leave no advice, so that the last good ones stand."""
        case = self._advisor.case(answers.known, answers.tried, answers.exclude)
        if refused := self._advisor.refusal(case):
            raise refused
        return case

    def _undo(self) -> None:
        if len(self._trail) == 1:
            raise InputError("There is nothing to undo.")
        self._trail.pop()
        self._advice = None

    def _treatment(self, name: str) -> str:
        return self._schema.treatments[self._schema.treatment_index(name)]

    def _members(self, name: str) -> list[str]:
        return [self._schema.treatments[place] for place in self._schema.treatments_in(name)]

    def _is_result(self, outcome: str) -> bool:
        return self._schema.scale.level_index(outcome) != UNTRIED


def _choices(names: tuple[str, ...]) -> str:
    return ", ".join(names[:_MOST_CHOICES]) + (", ..." if len(names) > _MOST_CHOICES else "")


def _ask(question: str) -> str:
    answer = input(printable(question))
    if not sys.stdin.isatty():
        # Nobody typed it, so the transcript would lack it.
        print(printable(answer))
    return answer.strip()
