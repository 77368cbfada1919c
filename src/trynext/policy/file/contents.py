"""What goes into a policy file, and the way back. A change here needs a new format version and a migration."""

import json
import os
from dataclasses import replace
from typing import Any

from trynext import __version__
from trynext.data.options import ReadOptions
from trynext.data.schema import Schema
from trynext.messages.arguments import whole_number
from trynext.messages.errors import InputError
from trynext.models.costs import CostModel
from trynext.policy.advisor import Advisor
from trynext.policy.certificate import Certificate
from trynext.policy.file.container import archive_bytes, blaming_damage, read_archive
from trynext.policy.file.migration import from_version_1, from_version_2, is_corrected
from trynext.policy.fitted import Fitted
from trynext.policy.pricing import Pricing
from trynext.policy.settings import Settings, arguments_of, model_class
from trynext.policy.training import Training


def policy_bytes(advisor: Advisor, seed: int) -> bytes:
    fitted = advisor.fitted
    parts = {"model": fitted.model.to_arrays(), **fitted.training.to_arrays()}
    if fitted.costs:
        parts["costs"] = fitted.costs.to_arrays()
    if advisor.settings.pricing:
        parts["pricing"] = advisor.settings.pricing.to_arrays(fitted.schema)
    if advisor.settings.has_own_planner:
        raise InputError("A policy with your own planner cannot be saved, because policy files hold no code.")
    manifest = {
        "saved_by": __version__,
        "model": fitted.model.name,
        "random_state": seed,
        "settings": advisor.settings.to_dict(fitted.schema),
        "certificate": advisor.certificate and advisor.certificate.to_dict(),
        "schema": fitted.schema.to_dict(),
        "data_flags": fitted.options.to_dict(),
    }
    return archive_bytes(manifest, parts)


def read_policy(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Advisor]:
    """`SearchPolicy`'s arguments, and all that it holds."""
    manifest, parts = read_archive(path)
    with blaming_damage(path):
        schema = Schema.from_dict(manifest["schema"])
        # JSON can spell half a character, which no file or page could then hold.
        json.dumps(schema.to_dict(), ensure_ascii=False).encode()
        options = ReadOptions.from_dict(manifest["data_flags"])
        if manifest["version"] == 1:
            parts = from_version_1(parts, manifest["model"], schema, grouped=bool(options.group))
        if manifest["version"] <= 2:
            parts = from_version_2(parts)
        if schema.scale.continuous != (manifest["model"] == "measured"):
            raise InputError("its model does not fit its outcomes")
        model = model_class(manifest["model"]).from_arrays(parts["model"], schema)
        training = Training.from_arrays(parts, schema, model.pools_groups)
        costs = CostModel.from_arrays(parts["costs"], schema) if "costs" in parts else None
        fitted = Fitted(schema, options, model, training, costs)
        settings = Settings.of(arguments_of(manifest["settings"]), schema, training.mean_costs)
        if settings.quotas:
            pricing = Pricing.from_arrays(parts["pricing"], schema, len(settings.quotas), len(settings.actions))
            settings = replace(settings, pricing=pricing)
        arguments = arguments_of(settings.to_dict(schema))
        arguments |= {"model": model.name, "random_state": whole_number("random_state", manifest["random_state"], 0)}
        certificate = None if manifest["certificate"] is None else Certificate.from_dict(manifest["certificate"])
        if certificate and certificate.delta != arguments["delta"]:
            raise InputError("its certificate is for another δ")
        if certificate and is_corrected(fitted, settings, manifest["version"], "format_1" in parts["training"]):
            certificate = replace(certificate, outdated=True)
    return arguments, Advisor(fitted, settings, certificate)
