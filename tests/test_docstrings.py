"""Every public name says what it takes, gives and raises, with real types and an example that runs."""

import dataclasses
import doctest
import inspect
import re
import typing

import numpy as np
import polars as pl
import pytest

import trynext
from trynext.report.protocol.result import Protocol


def public():
    """The top-level names and their members, but for those that `:meta private:` keeps out of the reference."""
    for name in trynext.__all__:
        yield (thing := getattr(trynext, name))
        for member_name, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
            is_ours = inspect.isfunction(function) and function.__module__.startswith("trynext")
            if is_ours and not member_name.startswith("_") and ":meta private:" not in (function.__doc__ or ""):
                yield function


PUBLIC = {thing.__qualname__: thing for thing in public()}
WITH_EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]
CANNOT_FAIL = {"Estimate.text", "KnownMixture.from_function", "SearchPolicy.get_params"}


def sections(thing):
    _, *parts = re.split(r"\n\n(\w+)\n-+\n", inspect.cleandoc(thing.__doc__))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The names in a section of parameters or attributes. Each must have a description."""
    headings = re.findall(r"^(\S.*)\n    \S", section, re.MULTILINE)
    return {name.lstrip("*") for heading in headings for name in heading.partition(" : ")[0].split(", ")}


def arguments(thing):
    names = [] if thing is trynext.InputError else inspect.signature(thing).parameters
    return {name for name in names if name not in ("self", "cls") and not name.startswith("_")}


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_fields_and_errors_are_documented(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    found = sections(thing)
    documented = entries(found.get("Parameters", "")) | entries(found.get("Attributes", ""))
    assert documented - {"schema"} == arguments(thing) - {"schema"}
    if arguments(thing) or name in trynext.__all__:
        assert ">>>" in found["Examples"]
    if arguments(thing) and inspect.isfunction(thing):
        assert "Returns" in found or thing.__annotations__["return"] is None
        assert "Raises" in found or name in CANNOT_FAIL


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"trynext": trynext}, name, None, None)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0


def holds_any(hint):
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is np.ndarray:
        return holds_any(parts[1])  # NumPy leaves the shape open
    if hint in typing.get_args(np.typing.ArrayLike):
        return False
    return hint is typing.Any or any(map(holds_any, hint if isinstance(hint, list) else parts))


@pytest.mark.parametrize("name", PUBLIC)
def test_no_signature_holds_any(name):
    thing = PUBLIC[name]
    has_own_init = inspect.isclass(thing) and inspect.isfunction(thing.__init__) and not dataclasses.is_dataclass(thing)
    for signature in [thing.__init__] if has_own_init else [thing, *typing.get_overloads(thing)]:
        hints = typing.get_type_hints(
            signature, localns={"pl": pl, "KnownMixture": trynext.KnownMixture, "Protocol": Protocol}
        )
        assert [argument for argument, hint in hints.items() if holds_any(hint)] == []
