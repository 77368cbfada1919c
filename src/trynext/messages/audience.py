"""Who reads the messages. The command and the app say so once, and any other caller is a Python program."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum


class Audience(Enum):
    COMMAND = "command"
    PYTHON = "python"
    APP = "app"


_present = ContextVar("audience", default=Audience.PYTHON)


def present_audience() -> Audience:
    return _present.get()


@contextmanager
def speaking_to(audience: Audience) -> Iterator[None]:
    token = _present.set(audience)
    try:
        yield
    finally:
        _present.reset(token)
