"""What rules need to know of a table. `data.schema.Schema` is one, and documents these."""

from collections.abc import Mapping
from typing import Protocol

from trynext.data.scale import Scale


class TableNames(Protocol):
    @property
    def treatments(self) -> tuple[str, ...]: ...
    @property
    def scale(self) -> Scale: ...
    @property
    def categorical(self) -> Mapping[str, tuple[str, ...]]: ...
    @property
    def treatment_places(self) -> dict[str, int]: ...
    def category_index(self, covariate: str, value: object) -> int | None: ...
