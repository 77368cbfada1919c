"""What the rules say about one case, in their own words."""

from typing import NamedTuple, Self

import numpy as np

from trynext.messages.errors import InputError, nearest
from trynext.messages.notice import Name, Notice, Public
from trynext.numerics.arrays import Flags
from trynext.policy.case import Case
from trynext.policy.fitted import Fitted


class Verdicts(NamedTuple):
    """`bans` and `implications` give the rule's reason for each treatment that is `barred`, or whose result follows."""

    barred: Flags
    bans: dict[int, str]
    implications: dict[int, str]

    @classmethod
    def of(cls, fitted: Fitted, case: Case) -> Self:
        if (ruling := fitted.ruling(case.profile)) is None or fitted.schema.rules is None:
            return cls(np.zeros_like(case.excluded), {}, {})
        rules, (barred, implied) = fitted.schema.rules.rules, ruling.verdicts(case.history)
        bans, implications = (
            {place: rules[rule].because for place, rule in enumerate(by.tolist()) if rule >= 0}
            for by in (barred, np.where(case.excluded, -1, implied))
        )
        return cls(barred >= 0, bans, implications)


def no_advice(fitted: Fitted, case: Case) -> InputError | None:
    """For a subject whom the rules leave no treatment, or who is like none of the training subjects."""
    schema, known = fitted.schema, fitted.evidence.known_part(case.profile)
    if schema.rules is None:
        return None
    if (verdicts := Verdicts.of(fitted, case)).barred.all():
        reasons = list(verdicts.bans.values())
        because = Public(max(reasons, key=reasons.count).rstrip("."))
        return InputError(Notice("There is no advice, since the rules bar every treatment here. {why}.", why=because))
    for place, label in known.named if fitted.is_learned else ():
        if any(group.covariate == place for group in known.within):
            continue
        name = schema.covariates[place]
        if schema.rules.category(label).unambiguous(label).name is None:
            why = Notice("the rules do not know it. {offer}", offer=nearest(label, schema.categorical[name]))
        elif not fitted.evidence.borrows:
            why = Notice("the model {model!r} cannot pool a group's members.", model=Public(fitted.model.name))
        else:
            why = Notice("none has a close relative of it.")
        return InputError(
            Notice(
                "There is no advice for {name} {label!r}. No training subject has it, and {why}",
                name=Name(name),
                label=Name(label),
                why=why,
            )
        )
    return None
