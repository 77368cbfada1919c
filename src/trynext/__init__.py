"""Learn from past cases what to try next and when to stop."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Resolved on first use, so that the command starts without NumPy, Polars or Numba.
_HOMES = {
    "Advice": "policy.advice",
    "Cohort": "data.cohort",
    "InputError": "errors",
    "KnownMixture": "models.known",
    "SearchPolicy": "policy.search_policy",
    "certify": "evaluation.certify",
    "check": "evaluation.check",
    "compare": "evaluation.compare",
    "evaluate": "evaluation.evaluate",
    "load": "policy.search_policy",
    "read": "data.read",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'trynext' has no attribute {name!r}")
    return getattr(import_module(f"trynext.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
