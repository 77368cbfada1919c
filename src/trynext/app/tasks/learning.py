"""Step 4: the policy, and then its report."""

from typing import Any

import trynext
from trynext.app import recipe
from trynext.app.stored import Stored
from trynext.app.tasks.advising import description, policy_in
from trynext.app.tasks.reading import cohort_of


def warm_up() -> None:
    """Load the numerical code, or compile it on a first run, while the user is still choosing."""
    trynext.SearchPolicy().fit(trynext.TraitWorld(seed=0, treatments=2).log(30, seed=0))


def fit(
    data: Stored,
    reading: dict[str, Any],
    settings: dict[str, Any],
    simulated: bool,
    guideline: Stored | None,
    policy: Stored,
) -> dict[str, Any]:
    trynext.SearchPolicy(**settings).fit(cohort_of(data, reading)).save(policy)
    if rules := reading.get("rules"):
        reading = reading | {"rules": [one if isinstance(one, str) else one["name"] for one in rules]}
    choices = data.name, reading, settings, simulated, guideline.name if guideline else None
    return description(policy) | {"commands": recipe.commands(*choices), "python": recipe.python(*choices)}


def report(
    data: Stored, reading: dict[str, Any], simulated: bool, guideline: Stored | None, policy: Stored
) -> tuple[str, list[str]]:
    """The page, and the warnings in full, which the page may not show."""
    cohort, in_use = cohort_of(data, reading), trynext.read_guideline(guideline) if guideline else None
    made = trynext.make_report(cohort, policy_in(policy), guideline=in_use, simulated=simulated, command="trynext app")
    return made.html, made.warnings
