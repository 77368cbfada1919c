from typing import TYPE_CHECKING, Annotated, Any

from trynext.cli.data_flags import data_flags
from trynext.cli.flags import DataArgument, GuidelineFlag, flag, number_list
from trynext.cli.output import JsonFlag, show
from trynext.cli.policy_flags import policy_flags
from trynext.cli.run_flags import RunFlags, run_flags

if TYPE_CHECKING:
    from trynext.policy.search_policy import SearchPolicy


@run_flags
@policy_flags
@data_flags
def command(
    source: DataArgument,
    data: dict[str, Any],
    policy: "SearchPolicy",
    run: RunFlags,
    models: Annotated[str | None, flag("A,B", "Models beside --model. Default: smoothed, up to 8 treatments.")] = None,
    planners: Annotated[str | None, flag("A,B", "Planners beside --planner. Default: greedy.")] = None,
    deltas: Annotated[str | None, flag("P,Q", "Values beside --delta. Default: 0.01,0.05,0.1,0.2,0.3.")] = None,
    folds: Annotated[int, flag("N", "The number of folds.")] = 5,
    guideline: GuidelineFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Cross-validate models, planners and deltas against a fixed list and logged practice."""
    from trynext.data.guidelines.table import read_guideline
    from trynext.data.read import read
    from trynext.evaluation.comparing.compare import compare

    sweep: dict[str, Any] = {
        "models": _items(models, "--models"),
        "planners": _items(planners, "--planners"),
        "deltas": None if deltas is None else number_list(deltas, "--deltas", "0.05,0.2"),
        "guideline": read_guideline(guideline) if guideline else None,
    }
    show(compare(read(source, **data), policy, **sweep, folds=folds, **run), as_json)


def _items(text: str | None, option: str) -> list[Any] | None:
    from trynext.data.options import split_list

    return None if text is None else split_list(text, option)
