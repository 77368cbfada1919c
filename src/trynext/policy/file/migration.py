"""Policy files of earlier formats, brought up to the present one as far as their contents allow."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trynext.data.schema import MISSING, Schema
from trynext.evidence.panels import Panels
from trynext.evidence.strata import Strata
from trynext.evidence.wording import uncovered
from trynext.models.bins import Bins
from trynext.models.latent.model import LatentModel
from trynext.models.latent.own_results import OwnResults
from trynext.models.latent.posterior import look_up
from trynext.models.saved_arrays import Arrays
from trynext.planning.shortlist.plan import ShortlistPlan
from trynext.policy.feasibility import plan_for_anyone
from trynext.policy.fitted import Fitted
from trynext.policy.settings import Settings
from trynext.policy.training import stored_records


def from_version_1(parts: Mapping[str, Arrays], model_name: str, schema: Schema, grouped: bool) -> dict[str, Arrays]:
    """Version 1 has no strata, panels or own results, but it has the patterns of results from which they are learnt.

    It lacks the groups and the subjects' numbers. Only a model that bins the numbers shows how often they were blank.
    """
    records, arrays = stored_records(parts["training"], schema), parts["model"]
    categorical, blanks = len(schema.categorical), np.zeros(len(schema.numeric))
    if model_name == "latent":
        _, draws, _, levels, classes = arrays["theta"].shape
        added = {**OwnResults.none(levels, draws, classes).to_arrays(), "widening": np.ones(1)}
        model = LatentModel.from_arrays({**arrays, **added}, schema).held_to(records)
        blank = look_up(model.code_of, model.sizes, np.full(len(model.sizes), MISSING, np.int32))
        arrays, blanks = model.to_arrays(), (model.donor_weights @ (model.donors == blank))[categorical:]
    elif model_name in ("table", "smoothed"):
        blanks = (arrays["counts"] @ (arrays["cells"] == MISSING))[categorical:]

    strata = Strata.grown(records, records.cells.astype(np.float64), schema)
    segments = strata.segments(records.cells, np.empty((len(records.cells), 0)))
    cells = np.column_stack([np.pad(records.cells, ((0, 0), (0, len(schema.numeric)))), segments])
    panels = Panels.of(
        replace(records, cells=cells), Bins(np.empty((len(schema.numeric), 0))), schema, len(strata.of_segment)
    )
    numbers = np.arange(categorical, len(schema.covariates))
    blank_rows, value_rows = panels.starts[numbers + 1] - 1, panels.starts[numbers]
    panels.subjects[blank_rows] = np.clip(blanks.round(), 0, panels.subjects[value_rows])
    panels.subjects[value_rows] -= panels.subjects[blank_rows]
    panels.results[value_rows] = np.minimum(panels.results[value_rows], panels.subjects[value_rows, None])
    panels.results[blank_rows] = np.minimum(panels.results[value_rows], panels.subjects[blank_rows, None])
    training = {**parts["training"], "segments": segments, "lost_groups": np.array([grouped], np.uint8)}
    # As version 2 marked such a fit.
    training["format_1"] = np.ones(1, np.uint8)
    return {"model": arrays, "training": training, "strata": strata.to_arrays(), "panels": panels.to_arrays()}


def from_version_2(parts: Mapping[str, Arrays]) -> dict[str, Arrays]:
    """Version 2 chose its planner by one subject's table alone, as a count of one profile does."""
    return {**parts, "training": {**parts["training"], "profiles": np.ones(1, np.int64)}}


def is_corrected(fitted: Fitted, settings: Settings, version: int, was_fitted_by_1: bool) -> bool:
    """Whether the policy's advice may no longer be what was certified.

    Version 1 lacked the rules of evidence, and its fits kept to rollouts where `lookahead` now takes a shortlist.
    """
    if was_fitted_by_1 and isinstance(plan_for_anyone(fitted, settings), ShortlistPlan):
        return True
    if version > 1 or not fitted.is_learned:
        return False
    evidence, model = fitted.evidence, fitted.model
    is_held = isinstance(model, LatentModel) and bool(len(model.own.bounded) or len(model.own.tilted))
    is_ruled = not settings.allow_unobserved and bool(evidence.panels.deciding or uncovered(evidence))
    return is_held or is_ruled or bool(evidence.common_blanks.any())
