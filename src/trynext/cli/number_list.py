"""Flags that take several numbers."""

from trynext.errors import InputError


def number_list(text: str, flag: str, example: str) -> list[float]:
    from trynext.data.options import split_list

    items = split_list(text, flag)
    try:
        return [float(item) for item in items]
    except ValueError:
        raise InputError(f"{flag} takes numbers between commas, such as {example}, not {text!r}.") from None
