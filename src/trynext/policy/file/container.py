"""The container of a policy file: a zip of `policy.json` and raw little-endian arrays. It holds no code."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from trynext.data.limits import check_unpacked_size
from trynext.messages.errors import InputError
from trynext.models.saved_arrays import Arrays

FORMAT = "trynext policy"
VERSION = 3

_MANIFEST = "policy.json"
_DTYPES = ("int8", "int16", "int32", "int64", "uint8", "float16", "float32", "float64")
# What a damaged zip, or JSON of the wrong shape, can raise.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, TypeError, LookupError)


def archive_bytes(manifest: dict[str, Any], parts: Mapping[str, Arrays]) -> bytes:
    arrays = {f"{part}/{name}": array for part, named in parts.items() for name, array in named.items()}
    listing = {name: {"dtype": array.dtype.name, "shape": array.shape} for name, array in arrays.items()}
    text = json.dumps({"format": FORMAT, "version": VERSION, **manifest, "arrays": listing}, indent=1, allow_nan=False)
    members = {name: array.astype(array.dtype.newbyteorder("<")).tobytes() for name, array in arrays.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {_MANIFEST: text.encode(), **members}.items():
            # A ZipInfo of our own has a fixed date, so equal policies give equal files.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=3)
    return buffer.getvalue()


def read_archive(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Mapping[str, Arrays]]:
    """The manifest, and the arrays of each part."""
    foreign = InputError(f"{path} is not a trynext policy file. `trynext fit DATA -o POLICY` makes one.")
    try:
        stream = Path(path).open("rb")  # noqa: SIM115
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read the policy {path}: {getattr(error, 'strerror', error)}.") from error
    with stream:
        if stream.read(2) != b"PK":
            raise foreign
        with blaming_damage(path):
            archive = zipfile.ZipFile(stream)
        check_unpacked_size(sum(member.file_size for member in archive.infolist()), str(path))
        if _MANIFEST not in archive.namelist():
            raise foreign
        with blaming_damage(path):
            manifest = json.loads(_member(archive, _MANIFEST))
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise foreign
        version = manifest.get("version")
        if isinstance(version, int) and version > VERSION:
            raise InputError(
                f"{path} was saved by a newer trynext, in format version {version}. This one reads up to version "
                f"{VERSION}: upgrade trynext."
            )
        with blaming_damage(path):
            if type(version) is not int or version < 1:
                raise InputError(f"its format version is {version!r}")
            return manifest, _arrays(archive, dict(manifest["arrays"]))


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is packed in an unknown way")
    with archive.open(member) as stream:
        # Asking for a size keeps a member that lies about its own from filling the memory.
        return stream.read(member.file_size + 1)


def _arrays(archive: zipfile.ZipFile, listing: dict[str, Any]) -> dict[str, dict[str, np.ndarray]]:
    parts: dict[str, dict[str, np.ndarray]] = {}
    for member, described in listing.items():
        if described["dtype"] not in _DTYPES:
            raise InputError(f"its array {member!r} is of an unknown type")
        dtype = np.dtype(described["dtype"])
        part, name = member.split("/")
        array = np.frombuffer(_member(archive, member), dtype.newbyteorder("<")).reshape(described["shape"])
        parts.setdefault(part, {})[name] = array.astype(dtype)
    return parts


@contextmanager
def blaming_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OverflowError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The policy file {path} is damaged ({cause}). Restore a copy, or fit again.") from error
