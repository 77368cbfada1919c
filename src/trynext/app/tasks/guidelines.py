"""Steps 3 and 4: the guideline that comes in, and the protocol that goes out."""

from typing import Any

import trynext
from trynext.app.stored import Stored
from trynext.app.tasks.reading import cohort_of
from trynext.messages.display import counted


def checked(guideline: Stored, data: Stored, reading: dict[str, Any], late: list[str]) -> dict[str, Any]:
    """Refuses what the report would refuse, before the work begins."""
    from trynext.data import ruled
    from trynext.data.guidelines.matching import Matched

    written = trynext.read_guideline(guideline)
    matched = Matched.of(written, ruled.counted(cohort_of(data, reading)), late)
    return {"summary": counted(len(written.lines), "row"), "warnings": list(matched.warnings)}
