"""The files of SPSS, Stata, SAS and R, with their value labels in place of the codes."""

import os
import pickle
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from trynext.data.cells.column import Column, cell_text
from trynext.data.cells.text import as_text, fold
from trynext.data.limits import check_unpacked_size, max_unpacked_bytes
from trynext.data.request import Request
from trynext.data.sources import readstat_process
from trynext.data.sources.frames import column_of_objects, open_pandas
from trynext.data.sources.table import Source
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Names, Notice
from trynext.runtime.files import at_home

# Each kind's first bytes, and pyreadstat's function for it.
_FORMATS = (
    ("SPSS", rb"\$FL[23]@\(#\)", "read_sav"),
    ("SPSS", rb"(?s).{0,200}ASCII SPSS PORT FILE", "read_por"),
    ("Stata", rb"(?s)<stata_dta>|[\x68-\x73][\x01\x02]\x01.", "read_dta"),
    ("SAS", rb"\x00{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    ("SAS", rb"HEADER RECORD\*{7}LIB", "read_xport"),
    (
        "R",
        rb"(RD[XAB][23]\r?\n)?([XB]\n(\x00{3}[\x02\x03]|[\x02\x03]\x00{3})|A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n)",
        "",
    ),
)
_BYTES_PER_CELL = 32


def open_statistical(content: bytes, name: str, request: Request, path: Path | None) -> Source | None:
    """None if the content is of another kind. `name` is only text, and `path` is where the file lies, if anywhere."""
    for program, mark, reader in _FORMATS:
        if re.match(mark, content):
            request.notes.form.append(program)
            try:
                library = import_module("pyreadstat" if reader else "rdata")
            except ImportError as error:
                raise InputError(
                    f"{name} is a file of {program}, which needs an extra. Install it with: pip install "
                    "'trynext[formats]'"
                ) from error
            with _blaming(name, program):
                if reader:
                    catalogue = _catalogue(path, request) if path and program == "SAS" else None
                    return _open_labelled(reader, content, name, catalogue, request)
                return _open_r(library, content, name, request)
    return None


@contextmanager
def _blaming(name: str, program: str) -> Iterator[None]:
    """These libraries meet a damaged file with errors of every kind."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{name} is damaged, or a kind of {program} file that cannot be read ({cause}).") from error


def _open_labelled(reader: str, content: bytes, name: str, catalogue: str | None, request: Request) -> Source:
    encoding = None if reader == "read_por" else request.options.encoding or request.remembered.encoding
    done = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", readstat_process.__file__],
        input=pickle.dumps((reader, content, encoding, catalogue, max_unpacked_bytes() // _BYTES_PER_CELL)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
    )
    if done.returncode:
        last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(last_line.partition(": ")[2] or "its reader crashed")
    found = pickle.loads(done.stdout)
    if found == readstat_process.TOO_LARGE:
        check_unpacked_size(max_unpacked_bytes() + 1, name)
    header = [cell_text(column[0] or "") for column in found]

    def load(places: Sequence[int]) -> list[Column]:
        return [
            _labelled(column_of_objects(header[place], cells, np.frombuffer(codes, np.intc)), labels, request)
            for place in places
            for _, cells, codes, labels in [found[place]]
        ]

    return Source(name, header, load, first_row=1)


def _catalogue(data: Path, request: Request) -> str | None:
    """SAS keeps value labels in a file of their own, which is looked for beside the data."""
    data = at_home(data)
    for path in (data.with_suffix(".sas7bcat"), data.with_name("formats.sas7bcat")) if data.is_file() else ():
        if path.is_file():
            check_unpacked_size(path.stat().st_size, str(path))
            request.notes.form.append(f"labels from {path.name}")
            return str(path)
    return None


def _labelled(column: Column, labels: Mapping[Any, str] | None, request: Request) -> Column:
    """A code without a label stays, as in an age whose only label is for 999."""
    texts = {fold(as_text(code)): cell_text(label) for code, label in (labels or {}).items() if as_text(code)}
    places = column.places_of(key for key, text in texts.items() if text)
    request.notes.recode(column.counts[list(places)].sum(), "codes read as their value labels")
    return column.replaced({place: texts[key] for place, key in places.items()})


def _open_r(rdata: Any, content: bytes, name: str, request: Request) -> Source:
    import pandas

    def capped(expand: Any) -> Any:
        def sequence(state: Any) -> Any:
            # A sequence such as 1:1e9 takes a few bytes in the file.
            check_unpacked_size(int(state.value[0]) * _BYTES_PER_CELL, name)
            return expand(state)

        return sequence

    def frame(columns: Mapping[str, Any], about: Mapping[str, Any]) -> Any:
        if len(columns) < len(about["names"]):
            raise InputError(f"{name} has several columns of one name. Rename them in R, as make.unique does.")
        rows = np.ma.getdata(about["row.names"])
        index = pandas.Index(rows, name="subject") if rows.dtype.kind in "UO" and "subject" not in columns else None
        return pandas.DataFrame({str(key): _r_vector(cells) for key, cells in columns.items()}, index=index)

    def labelled(codes: Any, about: Mapping[str, Any]) -> Any:
        labels = about["labels"]
        texts = dict(zip(labels.values.tolist(), labels.coords[labels.dims[0]].values.tolist(), strict=True))
        return np.array([texts.get(code, code) for code in codes.tolist()], object)

    expanders = {
        kind: capped(expand) if kind.startswith(b"compact") else expand
        for kind, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": frame,
        "haven_labelled": labelled,
        "Date": lambda days, _: pandas.to_datetime(_r_floats(days), unit="D").to_numpy(),
        "POSIXct": lambda seconds, _: pandas.to_datetime(_r_floats(seconds), unit="s").to_numpy(),
    }
    parsed = rdata.parser.parse_data(content, altrep_constructor_dict=expanders)
    found = rdata.conversion.convert(parsed, classes, default_encoding=request.options.encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pandas.DataFrame)}
    request.notes.sheets = list(frames)
    wanted = fold(request.options.sheet or request.remembered.sheet or "")
    chosen = [key for key in frames if fold(key) == wanted] or list(frames)
    if len(chosen) != 1 or (request.options.sheet and fold(chosen[0]) != wanted):
        choice = (
            Notice("the data frames {names}. Choose one with --sheet", names=Names(chosen))
            if chosen
            else "no data frame"
        )
        raise refusal("{name} holds {choice}.", name=name, choice=choice)
    return replace(open_pandas(frames[chosen[0]]), name=name, is_frame=False)


def _r_floats(cells: Any) -> Any:
    return np.ma.filled(np.ma.asarray(cells).astype(float), np.nan)


def _r_vector(cells: Any) -> Any:
    """Whole numbers and truth values come with a mask for NA, and a vector with names comes with its own index."""
    if isinstance(cells, np.ma.MaskedArray):
        return np.array(cells.tolist(), object)
    return cells.values if hasattr(cells, "dims") else cells
