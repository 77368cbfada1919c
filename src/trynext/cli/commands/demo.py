from pathlib import Path
from typing import Annotated

from trynext.cli.flags import output_flag
from trynext.cli.output import JsonFlag, show


def command(
    output: Annotated[Path, output_flag("DIR", "Where the demo's files go.")] = Path("trynext-demo"),
    as_json: JsonFlag = False,
) -> None:
    """Run the whole job on a simulated hospital, and walk through one patient."""
    from trynext.demo import demo
    from trynext.runtime.compiled import CompileNote, compiling_beside

    CompileNote.always = True
    with compiling_beside(rehearse_planning):
        made = demo(output)
    show(made, as_json)


def rehearse_planning() -> None:
    """Fill the caches that the demo needs once its model is fitted: Matplotlib's fonts and the planner's kernels."""
    import matplotlib.font_manager  # noqa: F401

    from trynext.evaluation.evaluate import evaluate
    from trynext.models.known import KnownMixture
    from trynext.policy.search_policy import SearchPolicy
    from trynext.studies.worlds.hospital import HospitalWorld

    panel = HospitalWorld().panel(100, 0)
    model = KnownMixture([0.5, 0.5], dict.fromkeys(panel.schema.treatments, ((0.6, 0.1, 0.3), (0.1, 0.1, 0.8))))
    policy = SearchPolicy(model).fit(panel)
    policy.next()
    evaluate(policy, panel)
