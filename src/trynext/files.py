"""Writing files so that a failure leaves what was there before."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path

from trynext.errors import InputError


def write_file(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace `path` in one step."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Cannot write {path!r}: that is not a file's name.")
    write_files({Path(path): content})


def write_files(contents: Mapping[Path, bytes | str]) -> None:
    """Write every file beside its place first, and move them in only once all are whole."""
    staged: dict[Path, Path] = {}
    path = Path()
    try:
        for path, content in contents.items():
            target = path.resolve()
            if target.exists() and not target.is_file():
                raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = staged[target] = target.with_name(f".{secrets.token_hex(8)}.partial")
            with draft.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
        for path, draft in staged.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        for draft in staged.values():
            draft.unlink(missing_ok=True)


def refuse_overwrite(output: Path, *inputs: Path) -> None:
    for source in inputs:
        with contextlib.suppress(OSError):
            if output.resolve().samefile(source):
                raise InputError(f"{output} is also this command's input. Name another file with -o.")
