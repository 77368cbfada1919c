"""`--rename`: one name for the synonyms of a treatment or a category."""

from collections.abc import Container

from trynext.data.cells.column import Column
from trynext.data.cells.text import fold, split_known, splits
from trynext.data.request import Request
from trynext.messages.notice import Name, Names, Notice


def new_names(known: Container[str], request: Request, place: str | None = None) -> dict[str, str]:
    """The new name of each `known` folded name that has one. With a `place`, it is noted that they apply there."""
    names = {}
    for pair in request.rename:
        if found := split_known("=".join(pair), known):
            names[fold(found[0])] = found[1]
            if place:
                request.notes.renamed.setdefault(pair, []).append(place)
    return names


def names_in(column: Column, request: Request, noted: bool = False) -> dict[str, str]:
    """Like `new_names`, for the values that a column holds."""
    held = column.places_of(fold(old) for pair in request.rename for old, _ in splits("=".join(pair)))
    return new_names(set(held.values()), request, column.name if noted else None)


def renamed(column: Column, request: Request) -> Column:
    if not request.rename:
        return column
    names = names_in(column, request, noted=True)
    places = column.places_of(names)
    request.notes.recode(
        column.counts[list(places)].sum(), Notice("values of {column!r} renamed", column=Name(column.name))
    )
    return column.replaced({place: names[key] for place, key in places.items()})


def warn_of_renames(request: Request) -> None:
    """Name those that did nothing, and those that may have done more than was meant."""
    applied = request.notes.renamed
    if idle := [pair[0] for pair in request.options.rename if pair not in applied]:
        request.notes.warn(
            "--rename found no treatment or category called {names}. Numbers are categories only with --categorical.",
            names=Names(idle),
        )
    for pair in request.options.rename:
        if len(places := applied.get(pair, [])) > 1:
            request.notes.warn("--rename changed {old!r} in each of {names}.", old=Name(pair[0]), names=Names(places))
