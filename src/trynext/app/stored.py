"""Files in the app's private folder."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from trynext.app.limits import Refused
from trynext.data.limits import check_unpacked_size
from trynext.messages.errors import InputError


@dataclass(frozen=True)
class Stored:
    """The library opens it at `path`, which the app chose, and calls it `name`, which is only ever text."""

    path: Path
    name: str
    simulated: bool = False

    @classmethod
    def new(cls, folder: Path, name: str, simulated: bool = False) -> Self:
        # To `read`, a bare dash is standard input.
        return cls(folder / secrets.token_hex(8), f"./{name}" if name.startswith("-") else name, simulated)

    @property
    def id(self) -> str:
        return self.path.name

    def to_dict(self) -> dict[str, object]:
        return {"id": self.id, "name": self.name, "simulated": self.simulated}

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.name

    def check_size(self, size: int) -> None:
        try:
            check_unpacked_size(size, self.name)
        except InputError as error:
            raise Refused(413, str(error)) from None

    @contextmanager
    def writer(self) -> Iterator[Callable[[bytes], None]]:
        """Takes one chunk at a time, up to the size that `read` allows. A failure leaves nothing behind."""

        def write(chunk: bytes) -> None:
            self.check_size(stream.tell() + len(chunk))
            stream.write(chunk)

        try:
            with self.removed_on_failure(), self.path.open("xb") as stream:
                yield write
        except OSError as error:
            raise Refused(507, f"Cannot keep a copy of {self.name}: {error.strerror}.") from None

    @contextmanager
    def removed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.remove()
            raise

    def remove(self) -> None:
        with suppress(OSError):
            self.path.unlink()
