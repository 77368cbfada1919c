"""The flags that say how a policy learns, chooses and stops."""

from typing import TYPE_CHECKING, Annotated

import typer

from trynext.cli.flags import flag, flag_group
from trynext.cli.sections import Section
from trynext.messages.errors import InputError

if TYPE_CHECKING:
    from trynext.policy.search_policy import SearchPolicy


def _collect(
    model: Annotated[
        str,
        flag(
            "NAME", "The outcome model: latent, smoothed, table or forest. Measurements have their own.", Section.METHOD
        ),
    ] = "latent",
    planner: Annotated[
        str,
        flag(
            "NAME",
            "How to choose: auto, exact, lookahead, greedy, penalty, ranked, portfolio or logged.",
            Section.METHOD,
        ),
    ] = "auto",
    delta: Annotated[
        float, flag("P", "Stop once the chance that something untried is better is at most this.", Section.STOPPING)
    ] = 0.05,
    epsilon: Annotated[
        float, flag("GAP", "Count as better only what is better by more than this.", Section.STOPPING)
    ] = 0,
    alpha: Annotated[
        float, flag("FACTOR", "Divide delta by this, to allow for hidden confounding.", Section.METHOD)
    ] = 1,
    bound: Annotated[
        str,
        flag(
            "NAME",
            "What the stop rule compares with delta: the exact chance, or its upper or lower bound.",
            Section.METHOD,
        ),
    ] = "exact",
    penalty: Annotated[
        float | None,
        flag("NUMBER", "For the planner penalty: a trial's price, in the outcome's units.", Section.METHOD),
    ] = None,
    cost: Annotated[
        list[str] | None,
        flag("TREATMENT=NUMBER", "The cost of one trial; repeat for each. Others cost 1.", Section.LIMITS),
    ] = None,
    max_trials: Annotated[int | None, flag("N", "The most trials for one subject.", Section.STOPPING)] = None,
    budget: Annotated[
        float | None,
        flag("NUMBER", "The most to spend on one subject, by the trials' expected costs.", Section.STOPPING),
    ] = None,
    quota: Annotated[
        list[str] | None,
        flag("A,B=SHARE", "At most this share of subjects gets any of these; repeat for each group.", Section.LIMITS),
    ] = None,
    prefer: Annotated[
        str | None,
        flag("A,B", "Treatments or groups, most preferred first. It replaces the rules' order.", Section.LIMITS),
    ] = None,
    margin: Annotated[
        float, flag("TRIALS", "How many more expected trials a preferred treatment is worth.", Section.LIMITS)
    ] = 0.05,
    together: Annotated[int, flag("N", "One trial may combine any treatments, up to this many.", Section.LIMITS)] = 1,
    regimen: Annotated[
        list[str] | None, flag("A,B", "A combination to try as one trial; repeat for each.", Section.LIMITS)
    ] = None,
    late: Annotated[
        list[str] | None,
        flag("COLUMN", "A covariate that is known only after the first trial; repeat for each.", Section.LIMITS),
    ] = None,
    half_life: Annotated[
        float | None,
        flag("YEARS", "With --date, how fast old subjects fade. Default: chosen from the data.", Section.METHOD),
    ] = None,
    allow_unobserved: Annotated[
        bool,
        typer.Option(
            "--allow-unobserved",
            help="Advise treatments that lack evidence too, and plan by the model's own chances.",
            rich_help_panel=Section.METHOD,
        ),
    ] = False,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="The seed of every random choice.", rich_help_panel=Section.METHOD)
    ] = 0,
) -> "SearchPolicy":
    from trynext.policy.search_policy import SearchPolicy

    return SearchPolicy(
        model=model,
        planner=planner,
        delta=delta,
        epsilon=epsilon,
        alpha=alpha,
        bound=bound,
        penalty=penalty,
        costs=_numbers(cost, "--cost takes TREATMENT=NUMBER, such as meropenem=5", "costs") if cost else None,
        allow_unobserved=allow_unobserved,
        random_state=seed,
        max_trials=max_trials,
        quotas=_numbers(quota, "--quota takes TREATMENTS=SHARE, such as meropenem=0.1", "quotas") if quota else None,
        together=together,
        regimens=regimen or None,
        late=late or None,
        budget=budget,
        prefer=prefer,
        margin=margin,
        half_life=half_life,
    )


def _numbers(typed: list[str], usage: str, kind: str) -> dict[str, float]:
    from trynext.data.cells.text import typed_number

    numbers: dict[str, float] = {}
    for item in typed:
        name, _, text = item.rpartition("=")
        is_percent = kind == "quotas" and text.strip().endswith("%")
        number = typed_number(text.strip()[:-1] if is_percent else text)
        if not name.strip() or number is None:
            raise InputError(f"{usage}, not {item!r}.")
        number = round(number / 100, 12) if is_percent else number
        if numbers.setdefault(name, number) != number:
            raise InputError(f"{name!r} has two {kind}, {numbers[name]:g} and {number:g}.")
    return numbers


policy_flags = flag_group("policy", _collect)
