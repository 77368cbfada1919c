"""The shapes of the requests. Whether their values make sense is for the library to say."""

import json
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat, StrictInt

from trynext.app.limits import Refused
from trynext.messages.display import typed_percent
from trynext.messages.errors import listed

Text = Annotated[str, Field(max_length=2_000)]
Value = Text | StrictBool | StrictInt | StrictFloat | None


def refuse_repeated_keys(body: bytes) -> None:
    """A JSON parser keeps only a key's last value. What is no JSON at all is refused elsewhere."""

    def checked(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                raise Refused(422, f"The key {key[:60]!r} is given twice, with different values. Give it once.")
        return found

    with suppress(ValueError, RecursionError):
        json.loads(body, object_pairs_hook=checked)


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    def arguments(self) -> dict[str, Any]:
        """The fields that say something."""
        return {name: value for name, value in self.model_dump().items() if value not in (None, [], {})}


class Opening(_Body):
    """Those of `read`'s arguments that say how to open a table."""

    sheet: Text | None = None
    header_row: int | Text | None = None
    encoding: Text | None = None
    decimal: Text | None = None
    dates: Text | None = None
    transposed: bool | None = None


class OwnRules(_Body):
    """A file's text, since a request must not be able to name a path."""

    name: Text
    text: str


class Reading(Opening):
    """All of `read`'s arguments."""

    subject: Text | list[Text] | None = None
    treatment: Text | list[Text] | None = None
    outcome: Text | list[Text] | None = None
    step: Text | None = None
    group: Text | None = None
    treatments: list[Text] = []
    covariates: list[Text] = []
    categorical: list[Text] = []
    cost_column: Text | None = None
    levels: list[Text] = []
    cuts: Text | None = None
    continuous: bool | None = None
    lower_is_better: bool | None = None
    intermediate: Text | None = None
    untried: list[Text] = []
    recode: dict[Text, Text] = {}
    rename: dict[Text, Text] = {}
    first_per: list[Text] = []
    where: dict[Text, list[Text]] = {}
    failed: dict[Text, list[Text]] = {}
    repeats: Text | None = None
    rules: list[Literal["antibiotics", "bloodstream", "urinary"] | OwnRules] = []


class Quota(_Body):
    treatments: list[Text]
    share: float


class Settings(_Body):
    """The arguments of `SearchPolicy` that the page offers."""

    delta: float | None = None
    quotas: list[Quota] = []
    together: int | None = None
    regimens: list[list[Text]] = []
    late: list[Text] = []
    max_trials: int | None = None
    costs: dict[Text, float] = {}
    budget: float | None = None
    epsilon: float | None = None
    model: Text | None = None
    planner: Text | None = None

    def arguments(self) -> dict[str, Any]:
        arguments = super().arguments()
        shares: dict[tuple[str, ...], float] = {}
        for quota in self.quotas:
            if (share := shares.setdefault(tuple(quota.treatments), quota.share)) != quota.share:
                both = f"{typed_percent(share)} and {typed_percent(quota.share)}"
                raise Refused(422, f"There are two limits on {listed(quota.treatments)}, {both}. Keep one.")
        return arguments | ({"quotas": shares} if shares else {})


class Order(_Body):
    """All that decides a policy and its report."""

    reading: Reading
    settings: Settings = Settings()
    simulated: bool = False


class Draft(_Body):
    """The page's choices so far, which the server only keeps."""

    text: str


class Case(_Body):
    """One subject, as `trynext next` takes it. Letter case does not matter in names."""

    given: dict[Text, Value] | None = Field(
        None, description="The covariates. Leave out one that is not known.", examples=[{"organism": "E. coli"}]
    )
    tried: dict[Text, Value] | None = Field(
        None, description="The outcome of each treatment so far.", examples=[{"cefepime": "R"}]
    )
    exclude: list[Text] | None = Field(
        None, description="The treatments that the subject cannot have.", examples=[["gentamicin"]]
    )
    started: list[Text] | None = Field(
        None, description="What the subject is on now, with no result yet.", examples=[["meropenem"]]
    )
