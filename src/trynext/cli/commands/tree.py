import json
from pathlib import Path
from typing import Annotated

import typer

from trynext.cli.flags import ExcludeFlag, GivenFlag, PolicyArgument, output_flag, pairs
from trynext.cli.output import JsonFlag, warn
from trynext.data.cells.text import positions
from trynext.messages.display import printable
from trynext.messages.errors import InputError, unknown
from trynext.runtime.files import check_output, write_file

_FORMATS = {".txt": "text", ".json": "json", ".svg": "svg", ".dot": "dot", ".gv": "dot"}


def command(
    path: PolicyArgument,
    given: GivenFlag = None,
    exclude: ExcludeFlag = None,
    max_depth: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Show the outcomes of only the first N trials.")
    ] = None,
    form: Annotated[
        str | None,
        typer.Option("--format", metavar="NAME", help="text, json, svg or dot. Default: by the name of -o, or text."),
    ] = None,
    output: Annotated[Path | None, output_flag("FILE", "Write the tree here, and do not print it.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the whole plan for one kind of subject."""
    from trynext.policy.search_policy import advisor_of, load
    from trynext.report import flowchart

    form = _format(form, as_json, output)
    if output:
        check_output(output, path)
    policy = load(path)
    covariates = positions(advisor_of(policy).fitted.schema.covariates)
    tree = policy.tree(pairs(given, "--given", covariates), exclude, max_depth)
    if form == "json":
        text = json.dumps(tree.to_dict())
    else:
        text = str(tree) if form == "text" else flowchart.svg(tree) if form == "svg" else flowchart.dot(tree)
        text = printable(text.rstrip("\n"))
    if output:
        write_file(output, text + "\n")
    else:
        print(text)
    warn(tree.warnings)


def _format(named: str | None, as_json: bool, output: Path | None) -> str:
    if named is not None:
        form = named.casefold()
        if form not in _FORMATS.values():
            raise unknown("format", named, _FORMATS.values())
        if as_json and form != "json":
            raise InputError(f"Give --json or --format {form}, not both.")
        return form
    if as_json:
        return "json"
    if output is None:
        return "text"
    if output.suffix.casefold() not in _FORMATS:
        raise InputError(f"Cannot tell a format from {output}. End it in {', '.join(_FORMATS)}, or give --format.")
    return _FORMATS[output.suffix.casefold()]
