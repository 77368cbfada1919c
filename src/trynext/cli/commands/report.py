import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trynext.cli.commands import fit
from trynext.cli.data_flags import data_flags
from trynext.cli.flags import DataArgument, GuidelineFlag, output_flag
from trynext.cli.output import JsonFlag, show
from trynext.cli.policy_flags import policy_flags
from trynext.cli.run_flags import RunFlags, run_flags
from trynext.messages.display import printable
from trynext.messages.errors import InputError
from trynext.runtime.files import check_output

if TYPE_CHECKING:
    from trynext.data.options import ReadOptions
    from trynext.policy.search_policy import SearchPolicy

_PATHS = ("source", "output", "saved", "guideline")
# These change nothing on the page, and a scheduler's address is not for its readers.
_UNSHOWN = ("as_json", "jobs", "scheduler")


@run_flags
@data_flags
@policy_flags
def command(
    context: typer.Context,
    source: DataArgument,
    output: Annotated[Path, output_flag("FILE.html", "The page to write.")],
    data: dict[str, Any],
    policy: "SearchPolicy",
    run: RunFlags,
    saved: Annotated[
        Path | None,
        typer.Option("--policy", metavar="POLICY", help="Show this saved policy, with its certificate if it has one."),
    ] = None,
    guideline: GuidelineFlag = None,
    simulated: Annotated[bool, typer.Option("--simulated", help="Label the data as simulated.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Fit, cross-validate, and write one offline page for the people who decide on a protocol."""
    from trynext.data.guidelines.table import read_guideline
    from trynext.data.read import read, read_like
    from trynext.policy.search_policy import SearchPolicy, advisor_of, load
    from trynext.report.page import make_report

    check_output(output, source, *filter(None, [saved, guideline]))
    in_use = read_guideline(guideline) if guideline else None
    if saved is None:
        cohort = read(source, **data)
    elif vars(policy) != vars(SearchPolicy()):
        raise InputError("A saved policy brings its own settings. Give --policy or the policy flags, not both.")
    else:
        policy = load(saved)
        fitted = advisor_of(policy).fitted
        cohort = read_like(source, fitted.schema, fitted.options, **data)
    made = make_report(
        cohort, policy, guideline=in_use, simulated=simulated, command=_as_typed(context, cohort.options), **run
    )
    made.save(output)
    show(made, as_json)
    if not as_json:
        print(f"\nWrote {printable(output)}. Open it in a web browser.")


def _as_typed(context: typer.Context, options: "ReadOptions") -> str:
    """The command for the page's last line, without folders and without the subjects that --where names."""
    from trynext.data.cells.text import fold, split_known
    from trynext.report.choices import Argument, TypedCommand

    harmless = {fold(column) for column, _ in options.where}
    arguments, of_fit = [], set(inspect.signature(fit.command).parameters) - {"output"}
    for flag in context.command.params:
        given = context.params[flag.name]
        if flag.name in _UNSHOWN or given is None or given == flag.default:
            continue
        for value in given if isinstance(given, list | tuple) else [given]:
            text = Path(value).name if flag.name in _PATHS else str(value)
            if flag.name == "where" and not split_known(text, harmless):
                text = f"{text.partition('=')[0]}=..."
            words = (text,) if flag.name == "source" else (flag.opts[0],) if value is True else (flag.opts[0], text)
            arguments.append(Argument(words, flag.name in of_fit))
    saved = context.params["saved"]
    return TypedCommand.of(arguments, saved and Path(saved).name)
