"""Opening whatever the user names. A file's kind is told by its content, never by its ending."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

import fastexcel
import polars as pl

from trynext.data.cells.column import Column
from trynext.data.cells.text import fold
from trynext.data.limits import check_unpacked_size
from trynext.data.request import Request
from trynext.data.sources import arff
from trynext.data.sources.decoding import as_utf8
from trynext.data.sources.delimited import open_delimited
from trynext.data.sources.foreign import refuse_foreign
from trynext.data.sources.frames import open_pandas, open_parquet, open_polars
from trynext.data.sources.json_lines import open_records
from trynext.data.sources.statistical import open_statistical
from trynext.data.sources.table import Source
from trynext.data.sources.workbook import check_extent, open_workbook, with_known_errors
from trynext.messages.errors import InputError, refusal
from trynext.messages.notice import Names, Notice
from trynext.runtime.files import at_home
from trynext.runtime.forks import require_polars

_CHUNK_BYTES = 1 << 24
_HELD_UNMEASURED = 1 << 27
_MOST_LAYERS = 3
_PACKERS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE_ENDINGS = {".csv", ".tsv", ".psv", ".tab", ".xlsx", ".xls", ".parquet", ".jsonl", ".ndjson", ".gz"}
_TABLE_ENDINGS |= {".arff", ".sav", ".zsav", ".por", ".dta", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata"}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_LIBRARY_FAULTS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


def open_source(source: Any, request: Request) -> Source:
    require_polars()
    if isinstance(source, pl.LazyFrame):
        source = source.collect()
    if isinstance(source, pl.DataFrame):
        return open_polars(source)
    if (pandas := sys.modules.get("pandas")) and isinstance(source, pandas.DataFrame):
        return open_pandas(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f'The data must be a path, "-", or a pandas or Polars frame, not {type(source).__name__}.')
    name = "standard input" if str(source) == "-" else str(source)
    content = _content(source, name)
    with _as_damage(name):
        opened = _open_content(content, name, request, _MOST_LAYERS, None if str(source) == "-" else Path(source))

    def load(places: Sequence[int]) -> list[Column]:
        with _as_damage(name):
            return opened.load(places)

    return replace(opened, load=load)


@contextmanager
def _as_damage(name: str) -> Iterator[None]:
    """Turn a parser's failure into a message."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, *_LIBRARY_FAULTS, fastexcel.FastExcelError) as error:
        raise _damaged(name, error) from error
    except BaseException as error:
        # Each Rust library has a class of its own for a panic, and not all can be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise _damaged(name, error) from error


def _damaged(name: str, error: BaseException) -> InputError:
    cause = str(error).partition("\n")[0][:200]
    return InputError(f"{name} is damaged, cut short or locked with a password ({cause}). Export it again.")


def _content(source: str | os.PathLike[str], name: str) -> bytes:
    try:
        if str(source) != "-":
            with at_home(source).open("rb") as stream:
                check_unpacked_size(os.fstat(stream.fileno()).st_size, name)
                return _capped(stream, name)
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError('The data are given as "-", but nothing is piped to standard input.')
        return _capped(sys.stdin.buffer, name) if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from error


def _capped(stream: IO[bytes], name: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        check_unpacked_size(content.tell() + len(chunk), name)
        content.write(chunk)
    return content.getvalue()


def _unpacked(stream: IO[bytes], name: str) -> bytes:
    """A large content is measured before it is held, so that refusing it takes no memory."""
    content = stream.read(_HELD_UNMEASURED)
    size = len(content)
    check_unpacked_size(size, name)
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        check_unpacked_size(size, name)
    if size == len(content):
        return content
    stream.seek(0)
    return _capped(stream, name)


def _open_content(content: bytes, name: str, request: Request, layers: int, path: Path | None = None) -> Source:
    if layers < 0:
        raise InputError(f"{name} is packed too many times over. Unpack it first.")
    for kind, (mark, unpack) in _PACKERS.items():
        if re.match(mark, content):
            request.notes.form.append(kind)
            return _open_content(_unpacked(unpack(io.BytesIO(content)), name), name, request, layers - 1, path)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _open_zip(content, name, request, layers)
    if content.startswith(_OLD_WORKBOOK):
        return open_workbook(content, name, request)
    refuse_foreign(content, name, is_decoded=False)
    if opened := open_statistical(content, name, request, path):
        return opened
    if request.options.sheet:
        raise refusal(
            "{name} is not a workbook, so it has no sheet {sheet!r}. Leave out --sheet.",
            name=name,
            sheet=request.options.sheet,
        )
    if content.startswith(b"PAR1") and not content[:8].isalnum():
        request.notes.form.append("Parquet")
        return open_parquet(content, name)
    content = as_utf8(content, name, request)
    refuse_foreign(content, name, is_decoded=True)
    if re.match(arff.MARK, content):
        request.notes.form.append("ARFF")
        return arff.open_arff(content, name)
    if re.match(rb'\s*(\[\s*)?\{\s*["}]', content):
        request.notes.form.append("JSON records")
        return open_records(content, name)
    if re.match(rb"\s*(<\?xml|<!doctype|<html|<table|%PDF)", content, re.IGNORECASE):
        raise InputError(f"{name} is a web page, XML or PDF, not a table. Save it as CSV or xlsx.")
    return open_delimited(content, name, request)


def _open_zip(content: bytes, name: str, request: Request, layers: int) -> Source:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
        check_extent(archive, name)
        return open_workbook(with_known_errors(archive) or content, name, request)
    paths = [PurePosixPath(member.filename) for member in archive.infolist() if not member.is_dir()]
    files = {str(path): path for path in paths if "__MACOSX" not in path.parts and not path.name.startswith(".")}
    wanted = fold(request.options.sheet or request.remembered.sheet or "")
    chosen = [file for file, path in files.items() if wanted in (fold(file), fold(path.name))]
    tables = chosen or [file for file, path in files.items() if path.suffix.lower() in _TABLE_ENDINGS] or list(files)
    request.notes.sheets = tables
    if len(tables) != 1:
        raise InputError(
            Notice("{name} holds {names}. Choose one with --sheet.", name=name, names=Names(tables))
            if tables
            else f"{name} is empty."
        )
    if chosen:
        request = replace(request, options=replace(request.options, sheet=None))
    request.notes.form.append("zip")
    member = next(member for member in archive.infolist() if PurePosixPath(member.filename) == files[tables[0]])
    check_unpacked_size(member.file_size, name)
    with archive.open(member) as stream:
        return _open_content(_capped(stream, name), f"{name} ({tables[0]})", request, layers - 1)
