"""What is said of an error that is no fault of the input."""

import sys
import traceback

APOLOGY = "trynext ran into a fault of its own. Your choices are kept, and the terminal shows where it happened."


def trace_of(error: BaseException) -> str:
    """Without the error's message, which may quote a cell."""
    return f"Internal error: {type(error).__name__}\n{''.join(traceback.format_tb(error.__traceback__))}"


def log(trace: str) -> None:
    print(trace, file=sys.stderr, flush=True)
