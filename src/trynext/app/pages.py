"""The page, its scripts and its styles. All are loaded at the start, so no request leads to a file being opened."""

from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from trynext import __version__

_TYPES = {"js": "text/javascript", "css": "text/css"}


class Asset(NamedTuple):
    content: bytes
    media_type: str


def page() -> str:
    templates = Environment(loader=PackageLoader(__package__, "templates"), autoescape=True, undefined=StrictUndefined)
    return templates.get_template("page.html").render(version=__version__)


def assets() -> dict[str, Asset]:
    found = {file.name: file for file in (files(__package__) / "assets").iterdir()}
    found["report.css"] = files("trynext.report") / "assets" / "page.css"
    kinds = {name: _TYPES.get(name.rpartition(".")[2]) for name in found}
    return {name: Asset(found[name].read_bytes(), kind) for name, kind in kinds.items() if kind}
