"""A fitted policy in a few labelled lines."""

import math
from itertools import compress

from trynext.evidence.wording import gap_warnings, gaps, uncovered, uncovered_warnings
from trynext.messages.display import amount, counted
from trynext.messages.errors import listed
from trynext.messages.notice import Count, Notice, Public
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.policy.advisor import Advisor

_MOST_COSTS = 12


def describe(advisor: Advisor, chosen_planner: str) -> list[tuple[str, str]]:
    fitted, settings, schema = advisor.fitted, advisor.settings, advisor.fitted.schema
    as_asked = settings.has_own_planner or chosen_planner == settings.planner_name
    cap = f", or after {counted(settings.max_trials, 'trial')}" if settings.max_trials else ""
    cap += f", or before the expected spend passes {amount(settings.budget)}" if settings.budget else ""
    scale = schema.scale
    lines = [
        ("Model", f"{fitted.model.name}, from {counted(fitted.training.subjects, 'subject')}"),
        ("Better", "lower" if scale.lower_is_better else "higher")
        if scale.continuous
        else ("Best level", scale.levels[-1]),
        ("Planner", chosen_planner if as_asked else f"{chosen_planner} (chosen by {settings.planner_name})"),
        ("Stops", _stops(advisor) + cap),
    ]
    if settings.has_costs:
        style, source = (".3g", "learned; on average ") if settings.learns_costs else ("g", "")
        costs = [
            f"{name} {float(format(cost, style)):g}"
            for name, cost in zip(schema.treatments, settings.costs, strict=True)
        ]
        lines.append(("Costs", source + ", ".join(costs[:_MOST_COSTS]) + (", ..." if len(costs) > _MOST_COSTS else "")))
    if fading := fitted.training.fading:
        effect = (
            f"a subject counts for half after {fading.half_life:g} year{'s' * (fading.half_life != 1)}"
            if fading.half_life < math.inf
            else "old subjects count in full, since fading them did not predict better"
        )
        lines.append(("Period", f"{fading.first} to {fading.last}; {effect}"))
    if schema.rules:
        lines.append(("Rules", ", ".join(schema.rules.sets)))
    if settings.prefer:
        order = listed(
            [" or ".join(schema.treatments[place] for place in tier) for tier in settings.prefer], _MOST_COSTS
        )
        lines.append(("Prefers", f"{order}, in this order, for up to {settings.margin:g} more expected trials"))
    lines += [("Quota", text) for text in _quotas(advisor)]
    if settings.combining_flag:
        named = [
            settings.label(schema, action)
            for action in range(len(settings.actions))
            if settings.actions.sizes[action] > settings.together
        ]
        anyhow = [f"any {settings.together} treatments"] * (settings.together > 1)
        lines.append(("Combines", ", ".join([*anyhow, *named[:_MOST_COSTS]]) + ", ..." * (len(named) > _MOST_COSTS)))
    if idle := list(compress(schema.covariates, fitted.without_effect)):
        lines.append(("Ignores", f"{listed(idle)}, of which the fit found no effect"))
    if settings.late:
        late = ", ".join(schema.covariates[place] for place in settings.late)
        lines.append(("Late", f"{late}, known only after the first trial"))
    return [*lines, ("Tested", str(advisor.certificate))] if advisor.certificate else lines


def _quotas(advisor: Advisor) -> list[str]:
    settings, schema = advisor.settings, advisor.fitted.schema
    return [
        f"{' or '.join(quota.names(schema))} for at most {100 * quota.share:g}% of subjects; {use:.1%} expected"
        for quota, use in zip(settings.quotas, settings.pricing.use if settings.pricing else (), strict=True)
    ]


def _stops(advisor: Advisor) -> str:
    settings, rule = advisor.settings, advisor.settings.rule
    if settings.plans.needs_penalty:
        return f"once no further trial is worth the penalty of {settings.penalty:g}"
    if settings.plans.is_baseline and advisor.fitted.schema.scale.continuous:
        return "where logged searches did" if settings.plans.needs_ordered_log else "at the end of the list"
    if settings.plans.is_baseline:
        near = f"within {rule.epsilon:g} of" if rule.epsilon else "at"
        return f"{near} the best level"
    if not settings.plans.obeys_stop_rule:
        return "where its planner chooses"
    chance = "the chance" if rule.bound == "exact" else f"the {rule.bound} bound on the chance"
    margin = f" by more than {rule.epsilon:g}" if rule.epsilon else ""
    source = "δ" if rule.alpha == 1 else f"δ = {rule.delta:g} over α = {rule.alpha:g}"
    limit = f"{100 * rule.delta / rule.alpha:.3g}% ({source})"
    return f"once {chance} that something untried is better{margin} is at most {limit}"


def fit_warnings(advisor: Advisor) -> list[str]:
    fitted, settings = advisor.fitted, advisor.settings
    warnings = [*settings.warnings, *fitted.model.notes(fitted.schema)]
    warnings += map(Public, fitted.schema.rules.notices if fitted.schema.rules else ())
    if (support := fitted.evidence.records.support) < ENOUGH_SUBJECTS and fitted.is_learned:
        subjects = Count(support, "subject" if support == fitted.training.subjects else "group")
        warnings.append(
            Notice("The policy rests on only {subjects}, too few to rely on its advice.", subjects=subjects)
        )
    values, what = fitted.training.values, "measurements" if fitted.training.sample else "levels"
    if not settings.plans.needs_penalty and 0 < values[-1] - values[0] <= settings.rule.epsilon:
        warnings.append(
            Notice(
                "ε = {epsilon} spans all {what}, so nothing counts as better and every search ends after one trial.",
                app="--epsilon ({epsilon}) spans all {what}, so nothing counts as better and every search ends after "
                "one trial.",
                epsilon=Public(f"{settings.rule.epsilon:g}"),
                what=Public(what),
            )
        )
    if settings.budget and settings.budget < settings.costs.min():
        warnings.append(
            Notice(
                "The budget of {budget} is under the cost of any trial, the least of which is "
                "{least}. The first trial is made all the same.",
                budget=Public(amount(settings.budget)),
                least=Public(f"{settings.costs.min():.3g}"),
            )
        )
    if settings.penalty is not None and not settings.plans.needs_penalty:
        warnings.append(Notice("The penalty has no effect, because only the planner 'penalty' uses it."))
    if fitted.is_learned:
        warnings += fitted.training.warnings
        warnings += [*gap_warnings(gaps(fitted.evidence))] if fitted.heeds_evidence(settings) else []
        warnings += uncovered_warnings(uncovered(fitted.evidence))
    return warnings
