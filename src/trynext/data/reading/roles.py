"""Stage 1: which column plays which part, as `Roles`."""

from dataclasses import dataclass, field, replace

from trynext.data.cells.headings import is_unnamed, without_test_label
from trynext.data.cells.text import fold, split_known
from trynext.data.limits import MAX_TREATMENTS
from trynext.data.options import columns_in, flag_of
from trynext.data.reading.drug_columns import Headings
from trynext.data.request import Request
from trynext.data.sources.table import Source
from trynext.messages.errors import InputError, listed, nearest, refusal
from trynext.messages.notice import Name, Names, Notice
from trynext.messages.setting import Setting

_MOST_SPARE = 200


@dataclass(frozen=True)
class Roles:
    """Places in the header. `panel` has what may be a wide table's treatments. `guessed` says that nobody named them.

    `key` has the columns of a subject that needs several, and `stages` each stage's treatment and outcome. `layouts`
    makes single columns of them. The `spare` columns have no part, but are looked at for a row of totals, for
    treatments that a policy lacks, or for failed runs. `costs` has a long table's cost column, or one for each stage or
    treatment. `failed` has the statuses that `--failed` names.
    """

    subject: int | None
    treatment: int | None
    outcome: int | None
    step: int | None
    group: int | None
    exclude: int | None
    covariates: tuple[int, ...]
    first_per: tuple[int, ...]
    where: dict[int, tuple[str, ...]]
    panel: tuple[int, ...] = ()
    guessed: bool = False
    spare: tuple[int, ...] = ()
    key: tuple[int, ...] = ()
    stages: tuple[tuple[int, int], ...] = ()
    costs: tuple[int, ...] = ()
    failed: dict[int, tuple[str, ...]] = field(default_factory=dict)
    date: int | None = None

    @property
    def layout(self) -> str:
        return "wide" if self.treatment is None and not self.stages else "long"

    def places(self) -> list[int]:
        single = (self.subject, self.treatment, self.outcome, self.step, self.group, self.exclude, self.date)
        named = {place for place in single if place is not None}
        several = (self.covariates, self.first_per, self.where, self.panel, self.key, self.costs, *self.stages)
        return sorted(named.union(self.failed, *several))


def assign_roles(source: Source, request: Request) -> Roles:
    treatments = _columns(source, request, "treatment")
    if not treatments and request.options.outcome and request.options.treatment != "":
        source.require("treatment", Notice("name it with --treatment"))
    is_long = bool(treatments)
    outcomes = _columns(source, request, "outcome", needed=True) if is_long else ()
    stages = _stages(source, request, treatments, outcomes)
    key = _columns(source, request, "subject", needed=is_long and not stages)
    step = None if stages else _only(_columns(source, request, "step"))
    roles = Roles(
        subject=_only(key),
        key=key if len(key) > 1 else (),
        treatment=_only(treatments),
        outcome=_only(outcomes),
        stages=stages,
        step=step,
        group=_group(source, request),
        exclude=source.find("exclude") if request.cases else None,
        covariates=_covariates(source, request),
        first_per=_first_per(source, request),
        where=_where(source, request),
        costs=_costs(source, request, len(treatments)),
        failed=_failed(source, request, len(treatments)),
        date=source.require(request.options.date, "--date")
        if request.options.date
        else source.find(request.remembered.date),
    )
    _refuse_double_parts(source, roles)
    if not is_long:
        roles = replace(roles, panel=_panel(source, request, roles), guessed=not wanted_treatments(request))
        spare = _unused(source, roles)
        takes_all = request.schema and not (request.options.treatments or request.remembered.treatments)
        return replace(roles, spare=tuple(spare[:_MOST_SPARE] if takes_all else {0}.intersection(spare)))
    if step is None and request.remembered.step and request.options.step is None and not (request.cases or stages):
        request.notes.warn(
            "The data lack the step column {step!r}, so they count as unordered.", step=Name(request.remembered.step)
        )
    may_hide_failures = (request.continuous or request.cuts) and not stages
    return replace(roles, spare=tuple(_unused(source, roles)[:_MOST_SPARE])) if may_hide_failures else roles


def _unused(source: Source, roles: Roles) -> list[int]:
    return sorted(set(range(len(source.header))).difference(roles.places()))


def wanted_treatments(request: Request) -> tuple[str, ...]:
    return request.options.treatments or (request.schema.treatments if request.schema else ())


def _columns(source: Source, request: Request, part: str, needed: bool = False) -> tuple[int, ...]:
    """The columns for one of the four parts that have a default name. An empty name says that there is none."""
    given, remembered, flag = getattr(request.options, part), getattr(request.remembered, part), flag_of(part)
    if given:
        places = [source.require(name, flag) for name in _names(source, given, part)]
        if len(set(places)) < len(places):
            raise refusal("{flag} names a column twice.", flag=Setting(flag))
        return tuple(places)
    if needed and given == "":
        raise refusal("A table with a treatment column needs {flag} to name a column.", flag=Setting(flag))
    if given == "" or (remembered == "" and not needed):
        return ()
    names = _names(source, remembered, part) if remembered else []
    found = [place for place in map(source.find, names) if place is not None]
    # Cases may lack the later stages, but a key needs all its parts.
    if found and (len(found) == len(names) or (request.cases and part != "subject")):
        return tuple(found)
    if (place := source.find(part)) is not None:
        return (place,)
    return (
        tuple(source.require(name, Notice("name it with {flag}", flag=Setting(flag))) for name in names or [part])
        if needed
        else ()
    )


def _names(source: Source, given: str | tuple[str, ...], part: str) -> list[str]:
    if isinstance(given, str) and (part == "step" or fold(given) in source.places):
        return [given]
    return columns_in(given, flag_of(part)) or [str(given)]


def _only(places: tuple[int, ...]) -> int | None:
    return places[0] if len(places) == 1 else None


def _stages(
    source: Source, request: Request, treatments: tuple[int, ...], outcomes: tuple[int, ...]
) -> tuple[tuple[int, int], ...]:
    if len(treatments) != len(outcomes):
        treatment, outcome = (listed([source.header[place] for place in places]) for places in (treatments, outcomes))
        raise refusal(
            "Each stage needs a treatment and an outcome, but --treatment has {treatment} and --outcome has {outcome}.",
            treatment=treatment,
            outcome=outcome,
        )
    if len(treatments) < 2:
        return ()
    if request.options.step or request.options.first_per:
        flag = "--step" if request.options.step else "--first-per"
        raise refusal(
            "Stages in columns are in the order of --treatment and have no dates. Leave out {flag}.", flag=Setting(flag)
        )
    return tuple(zip(treatments, outcomes, strict=True))


def _group(source: Source, request: Request) -> int | None:
    given, remembered = request.options.group, request.remembered.group
    if given is not None or request.cases:
        return source.require(given, "--group") if given else None
    place = source.find(remembered)
    if remembered and place is None:
        request.notes.warn(
            "The data lack the group column {column!r}, so each subject counts as independent.", column=Name(remembered)
        )
    return place


def cost_pattern(request: Request) -> str:
    """The name of a wide table's cost columns, with `*` for the treatment's column, or ""."""
    given = request.remembered.cost_column if request.options.cost_column is None else request.options.cost_column
    return given if isinstance(given, str) and given.count("*") == 1 else ""


def _costs(source: Source, request: Request, stages: int) -> tuple[int, ...]:
    """The cost columns of a table with so many treatment columns. `*` alone needs none beside the outcomes."""
    given = request.options.cost_column
    wanted = request.remembered.cost_column if given is None else given
    if not wanted or (wanted == "*" and not stages):
        return ()
    if not stages:
        named = (fold(cost_pattern(request).replace("*", name)) for name in source.header if name)
        places = sorted({place for name in named if name for place in source.places.get(name, ())})
        if given and not places:
            raise refusal(
                "{source} has a column for each treatment, so it needs one for each treatment's costs, and {given} "
                "names none. Give a pattern such as '*_cost', where * is the treatment's column, or '*' if the "
                "outcomes are the costs.",
                source=source.name,
                given=Notice(
                    "--cost-column {wanted!r}",
                    python="cost_column={wanted!r}",
                    app="“Columns of costs” ({wanted})",
                    wanted=wanted,
                ),
            )
    elif given:
        places = [source.require(name, "--cost-column") for name in _names(source, given, "cost_column")]
        if len(places) != stages:
            raise refusal(
                "--cost-column needs as many columns as --treatment has: {stages}, not {count}.",
                stages=stages,
                count=len(places),
            )
    else:
        found = [place for place in map(source.find, _names(source, wanted, "cost_column")) if place is not None]
        places = found if len(found) == stages else []
    if not (places or request.cases):
        request.notes.warn(
            "The data lack the cost column {column!r}, so what their trials cost is not known.", column=wanted
        )
    return tuple(places)


def _failed(source: Source, request: Request, stages: int) -> dict[int, tuple[str, ...]]:
    if given := request.options.failed:
        if stages != 1:
            raise refusal(
                "--failed needs a table with one result in each row, named by --treatment and --outcome. In this one, "
                "write the status in place of the number, and give it the worst outcome with --recode."
            )
        return {source.require(name, "--failed"): statuses for name, statuses in given}
    found = {name: source.find(name) if stages == 1 else None for name, _ in request.remembered.failed}
    if absent := [name for name, place in found.items() if place is None]:
        request.notes.warn(
            "The data have no {names} for each result, so the policy's --failed was not applied.", names=Names(absent)
        )
    return {place: statuses for name, statuses in request.remembered.failed if (place := found[name]) is not None}


def _covariates(source: Source, request: Request) -> tuple[int, ...]:
    """The policy's covariates, if there is one, and then those that are named for this table."""
    options, names = request.options, request.schema.covariates if request.schema else ()
    if request.cases:
        return tuple(place for name in names if (place := source.find(name)) is not None)
    places = [source.require(name, "a covariate of the policy") for name in names]
    places += [source.require(name, "--covariates") for name in options.covariates]
    for name in options.categorical:
        if source.require(name, "--categorical") not in places:
            raise refusal("--categorical marks {name!r}, which is not a covariate. Add it to --covariates.", name=name)
    return tuple(dict.fromkeys(places))


def _first_per(source: Source, request: Request) -> tuple[int, ...]:
    if request.options.first_per or request.cases:
        return tuple(source.require(name, "--first-per") for name in request.options.first_per)
    names = request.remembered.first_per
    if absent := [name for name in names if source.find(name) is None]:
        request.notes.warn("The data lack {names}, so the policy's --first-per was not applied.", names=Names(absent))
        return ()
    return tuple(source.require(name, "--first-per") for name in names)


def _where(source: Source, request: Request) -> dict[int, tuple[str, ...]]:
    wanted: dict[int, tuple[str, ...]] = {}
    for name, values in request.options.where or request.remembered.where:
        if not values and request.options.where:
            wanted.setdefault(source.require(name, "--where"), ())
        for typed in values:
            column, value = split_known(f"{name}={typed}", source.places) or (name, typed)
            place = source.require(column, "--where") if request.options.where else source.find(column)
            if place is None:
                request.notes.warn(
                    "The data lack {name!r}, so the policy's --where on that column was not applied.", name=Name(name)
                )
            else:
                wanted[place] = (*wanted.get(place, ()), value)
    return wanted


def _refuse_double_parts(source: Source, roles: Roles) -> None:
    parts: dict[int, str] = {}
    given = [(part, getattr(roles, part)) for part in ("subject", "treatment", "outcome", "step")]
    given += [pair for stage in roles.stages for pair in zip(("treatment", "outcome"), stage, strict=True)]
    # A part of a key may be a date or a covariate too.
    given += [("subject", place) for place in roles.key if place not in (roles.step, *roles.covariates)]
    for part, place in given:
        if place is not None and parts.setdefault(place, part) != part:
            raise InputError(f"The column {source.header[place]!r} cannot be both the {parts[place]} and the {part}.")
    for place in roles.costs:
        if parts.setdefault(place, "cost") not in ("cost", "outcome"):
            raise InputError(f"The column {source.header[place]!r} cannot be both the {parts[place]} and the cost.")
    for place in roles.covariates:
        if parts.get(place, "step") != "step":
            raise refusal(
                "The column {column!r} is the {part}, so it cannot be among the --covariates.",
                app="The column {column!r} is the {part}, so it cannot also describe the subject.",
                column=source.header[place],
                part=parts[place],
            )


def _panel(source: Source, request: Request, roles: Roles) -> tuple[int, ...]:
    taken = set(roles.places())
    if not wanted_treatments(request):
        return _remaining(source, request, taken)
    others = taken.difference(roles.where)
    for name in wanted_treatments(request):
        if others.intersection(source.places.get(fold(name), ())):
            raise InputError(f"The column {name!r} cannot be a treatment and have another part as well.")
    places = Headings(source, others, request).candidates(wanted_treatments(request))
    # Among cases, a long table under other names would pass for subjects who have tried nothing.
    if not places and (not request.cases or _has_outcome_column(source, request)):
        raise refusal(
            "{source} has no treatment column (name it with --treatment), and no column for any of the policy's "
            "treatments ({names}). Its columns are {columns}.",
            source=source.name,
            names=Names(wanted_treatments(request)),
            columns=Names(source.header),
        )
    return tuple(places)


def _has_outcome_column(source: Source, request: Request) -> bool:
    return any(source.find(name) is not None for name in ("outcome", *columns_in(request.remembered.outcome, "")))


def _remaining(source: Source, request: Request, taken: set[int]) -> tuple[int, ...]:
    places = [place for place in range(len(source.header)) if place not in taken]
    if source.find("outcome") in places and request.options.treatment is None:
        raise refusal(
            "{source} has an outcome column but no column 'treatment'. Name it with --treatment. {offer}",
            source=source.name,
            offer=nearest("treatment", filter(None, source.header)),
        )
    named = [place for place in places if not is_unnamed(source.header[place])]
    if len({fold(without_test_label(source.header[place])) for place in named}) > MAX_TREATMENTS:
        raise refusal(
            "{source} has {count:,} columns that would be treatments, and the limit is {limit:,}. If it has a column "
            "for each subject, give --transposed. If not, choose some with --treatments.",
            source=source.name,
            count=len(named),
            limit=MAX_TREATMENTS,
        )
    return tuple(places)
