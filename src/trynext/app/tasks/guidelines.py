"""Steps 3 and 4: the guideline that comes in, and the protocol that goes out."""

import base64
import json
import tempfile
from pathlib import Path
from typing import Any

import trynext
from trynext.app.stored import Stored
from trynext.app.tasks.advising import policy_in
from trynext.app.tasks.reading import cohort_of
from trynext.messages.display import counted


def checked(guideline: Stored, data: Stored, reading: dict[str, Any], late: list[str]) -> dict[str, Any]:
    """Refuses what the report would refuse, before the work begins."""
    from trynext.data import ruled
    from trynext.data.guidelines.matching import Matched

    written = trynext.read_guideline(guideline)
    matched = Matched.of(written, ruled.counted(cohort_of(data, reading)), late)
    return {"summary": counted(len(written.lines), "row"), "warnings": list(matched.warnings)}


def protocol_file(policy: Stored, asked: str) -> dict[str, Any]:
    """The policy has learned from all of the app's data, so none are passed as held out."""
    options = json.loads(asked)
    name = f"protocol.{options.pop('ending')}"
    if policy.simulated:
        options["source"] = ". ".join(filter(None, ["Simulated data", options.get("source")]))
    protocol = policy_in(policy).protocol(**options)
    with tempfile.TemporaryDirectory(dir=policy.path.parent) as folder:
        protocol.save(path := Path(folder, name))
        return {"name": name, "content": base64.b64encode(path.read_bytes()).decode(), "warnings": protocol.warnings}
