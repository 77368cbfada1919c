"""Filling in the page's template."""

import base64
import hashlib
import re
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from trynext import __version__
from trynext.data.cohort import Cohort
from trynext.data.schema import Schema
from trynext.evaluation.checks.check_result import Check
from trynext.evaluation.evaluate_result import Evaluation
from trynext.evidence.evidence import Evidence
from trynext.messages.display import counted, percent, printable
from trynext.messages.errors import InputError, listed
from trynext.numerics.rates import ENOUGH_SUBJECTS
from trynext.policy.search_policy import SearchPolicy, advisor_of
from trynext.policy.settings import Settings
from trynext.report.choices import choice
from trynext.report.contrast import shown_contrast
from trynext.report.coverage import coverage
from trynext.report.escalation import escalations
from trynext.report.gaps import common_gaps, unjudged
from trynext.report.headline import RECORDED, Figure, Finding, exact_percent
from trynext.report.outline import Outline, odds
from trynext.report.pictures import pictures, trend_picture
from trynext.report.privacy import FEWEST_SHOWN, band, private_share
from trynext.report.profiles import MOST_NUMBERS_IN_A_LABEL, menu, selects
from trynext.report.record import facts, shown_changes
from trynext.report.rules import shown_rules
from trynext.report.sweep import NO_QUOTA, Sweep
from trynext.report.walkthrough import steps_with_rivals, walkthrough


class Material(NamedTuple):
    """`direct` is the policy's own score on the cohort, where it was fitted on other data.

    With dates, `cohort` has the subjects of the `whole` who stand for the present. `table` has the protocol's rows.
    """

    cohort: Cohort
    evidence: Evidence
    policy: SearchPolicy
    sweep: Sweep
    finding: Finding
    check: Check
    direct: Evaluation | None
    warnings: list[str]
    simulated: bool
    command: str | None
    whole: Cohort
    table: list[list[str]]


def render(material: Material) -> str:
    cohort, policy, comparison = material.cohort, material.policy, material.finding.comparison
    own, schema = advisor_of(policy), cohort.schema
    measured = schema.scale.continuous
    evidence, advisors = material.evidence, material.sweep.advisors
    offered = menu(cohort, evidence, own.fitted.evidence, own.settings.is_late, own.fitted.without_effect)
    walk = walkthrough(advisors, offered.offers, chart_html)
    if not walk.entries and own.fitted.evidence.records.support >= FEWEST_SHOWN:
        walk = walkthrough(advisors, [offered.anyone], chart_html)
    if not walk.entries:
        raise InputError(
            f"A report hides small counts, so its policy must have learned from at least {FEWEST_SHOWN} subjects."
        )
    menus, keys = selects(offered, [entry.choices for entry in walk.entries])
    data: dict[str, Any] = {
        "treatments": list(map(printable, schema.treatments)),
        "levels": [] if measured else list(map(printable, schema.scale.levels)),
        "threshold": material.sweep.own,
        "rules": [kept_rules(advisor.settings, schema) for advisor in advisors],
        "choices": [choice(advisor.settings, own.settings, schema, material.command) for advisor in advisors],
        "entries": [
            entry._asdict() | {"key": key, **_labels(offered.titles, entry.choices)}
            for key, entry in zip(keys, walk.entries, strict=True)
        ],
        "nodes": walk.nodes,
        "texts": walk.texts,
    }
    script, root = _asset("page.js"), walk.nodes[walk.entries[0].roots[material.sweep.own]]
    page = (
        _environment()
        .get_template("page.html")
        .render(
            **material._asdict(),
            comparison=comparison,
            contrast=comparison.guideline
            and shown_contrast(comparison.guideline, comparison.subjects, evidence.records.support, comparison.method),
            schema=schema,
            settings=own.settings,
            data=data,
            menus=menus,
            root=root,
            measured=measured,
            most_ranges=max(len(node.ranges) for node in walk.nodes),
            root_chances=[walk.texts[place] for place in root.outcomes],
            numbers=offered.numbers,
            numbers_apart=len(offered.numbers) > MOST_NUMBERS_IN_A_LABEL,
            cut=walk.cut,
            steps_with_rivals=steps_with_rivals(schema),
            counting=own.fitted.model.counted_among(offered.anyone.profile) is not None,
            direct_efficacy=_direct_efficacy(material),
            facts=facts(material.whole, material.check, len(np.unique(material.whole.groups))),
            changes=shown_changes(cohort),
            rules=shown_rules(
                own, material.check.rules, [offer.profile for offer in offered.offers or [offered.anyone]]
            ),
            gaps=common_gaps(evidence),
            unjudged=unjudged(evidence),
            charts=[Markup(chart) for chart in walk.charts],
            escalations=[] if measured else list(escalations(evidence, own.settings.rule.epsilon)),
            pictures=pictures(material.sweep) | trend_picture(material.check.trends or ()),
            coverage=None if measured else coverage(cohort, evidence, own),
            style=_asset("page.css"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )
    # A file name that is not valid text must not stop the page from being saved.
    return printable(page).encode(errors="replace").decode()


def chart_html(chart: Outline) -> str:
    return filled("chart.html", chart=chart)


def filled(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def _labels(titles: tuple[str, ...], choices: tuple[str, ...]) -> dict[str, Any]:
    label = "; ".join(f"{title}: {choice}" for title, choice in zip(titles, choices, strict=True)) or "All subjects"
    return {"label": printable(label), "choices": list(map(printable, choices))}


def _direct_efficacy(material: Material) -> Figure | None:
    if (direct := material.direct) is None:
        return None
    groups = material.evidence.records.support
    return material.finding.rate(private_share(direct.efficacy, direct.subjects, groups, direct.method))


def kept_rules(settings: Settings, schema: Schema) -> str:
    """All that the protocol keeps to."""
    rules = [_stop_rule(settings)] * (settings.max_trials != 1)
    if settings.max_trials:
        rules.append(f"Stop after {counted(settings.max_trials, 'trial')} in any case (the cap).")
    if settings.budget:
        rules.append(f"Make no further trial that would take the expected cost over {settings.budget:g} (the budget).")
    rules += [
        f"The quota: at most {exact_percent(quota.share)} of all subjects get {' or '.join(quota.names(schema))}."
        for quota in settings.quotas
        if quota.share < NO_QUOTA
    ]
    if settings.prefer or (schema.rules and any(rule.prefer for rule in schema.rules.rules)):
        rules.append(
            f"A preferred treatment is taken if it adds at most {settings.margin:g} expected trials (the margin)."
        )
    if settings.late:
        late = " or ".join(schema.covariates[place] for place in settings.late)
        rules.append(f"The first trial is chosen without knowing {late}.")
    return printable(" ".join(rules))


def _quota_name(share: float) -> str:
    return exact_percent(share) if share < NO_QUOTA else "none"


def _stop_rule(settings: Settings) -> str:
    rule = settings.rule
    if settings.plans.needs_penalty:
        return f"Stop once no further trial is worth its price of {settings.penalty:g} (λ)."
    if not settings.plans.obeys_stop_rule:
        return "Stop where the planner chooses. Its stops carry no guarantee."
    margin = f" by more than {rule.epsilon:g} (ε)" if rule.epsilon else ""
    source = "δ" if rule.alpha == 1 else f"δ = {rule.delta:g}, divided by α = {rule.alpha:g}"
    limit = exact_percent(rule.delta / rule.alpha)
    return f"Stop once the chance that something untried is better{margin} is at most {limit} ({source})."


def _typeset(sentence: str) -> str:
    return re.sub(r"(?<![^ (])-(?=\d)", "−", sentence)


def _breakable(text: str) -> Markup:
    """A long name such as trimethoprim/sulfamethoxazole may wrap at its slash."""
    return Markup(re.sub(r"[/,](?=\w)", r"\g<0><wbr>", str(escape(text))))


def _bar(chance: str) -> str:
    """The length of the bar under a chance: its first number, or nothing for a small one."""
    found = re.match(r">?([\d.]+%)", chance)
    return found[1] if found else "0%"


def _asset(name: str) -> Markup:
    return Markup((files(__package__) / "assets" / name).read_text(encoding="utf-8"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        percent=percent,
        exact_percent=exact_percent,
        quota_name=_quota_name,
        counted=counted,
        band=band,
        listed=listed,
        odds=odds,
        bar=_bar,
        typeset=_typeset,
        breakable=_breakable,
    )
    environment.globals.update(version=__version__, recorded_name=RECORDED, enough=ENOUGH_SUBJECTS, fewest=FEWEST_SHOWN)
    return environment
