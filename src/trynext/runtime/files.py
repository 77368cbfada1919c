"""Writing files so that a failure leaves what was there before."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from trynext.messages.errors import InputError

_DRAFT = re.compile(r"\.[0-9a-f]{16}\.partial")
_SECONDS_TO_LOCK = 60


def write_file(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace `path` in one step."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Cannot write {path!r}: that is not a file's name.")
    write_files({Path(path): content})


def write_files(contents: Mapping[Path, bytes | str]) -> None:
    """Write every file beside its place first, and move them in only once all are whole."""
    with contextlib.ExitStack() as drafts:
        staged = []
        for path, content in contents.items():
            with _blaming(path):
                target = _target(path)
                target.parent.mkdir(parents=True, exist_ok=True)
                stream = drafts.enter_context(_draft_in(target.parent))
                if target.exists():
                    shutil.copymode(target, stream.name)
                _write(stream, content.encode() if isinstance(content, str) else content)
                staged.append((path, stream, target))
        for path, stream, target in staged:
            with _blaming(path):
                if sys.platform == "win32":
                    stream.close()
                Path(stream.name).replace(target)


def check_output(output: Path, *inputs: Path) -> None:
    """Refuse, before any work is done, a file that cannot be written or that the command reads. Leaves nothing."""
    with _blaming(output):
        target = _target(output)
        for source in inputs:
            with contextlib.suppress(OSError):
                if target.samefile(source):
                    raise InputError(f"{output} is also this command's input. Name another file with -o.")
        folder = next(parent for parent in target.parents if parent.exists())
        for part in target.relative_to(folder).parts:
            # Only a name in a folder that exists is found to be too long.
            with contextlib.suppress(FileNotFoundError):
                (folder / part).lstat()
        with _draft_in(folder) as stream:
            _write(stream, b"\0")


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "its symbolic links form a loop" if error.errno == errno.ELOOP else error.strerror or error
        raise InputError(f"Cannot write {path}: {cause}.") from error


def _target(path: Path) -> Path:
    """Where the links in `path` lead, provided that a file can be there."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    except NotADirectoryError:
        in_the_way = next((parent for parent in path.parents if parent.is_file()), "a part of its path")
        raise InputError(f"Cannot write {path}: {in_the_way} is a file, not a folder.") from None
    except FileNotFoundError:
        pass
    return Path(os.path.realpath(path))


def _write(stream: BinaryIO, content: bytes) -> None:
    stream.write(content)
    stream.flush()
    os.fsync(stream.fileno())


@contextlib.contextmanager
def _draft_in(folder: Path) -> Iterator[BinaryIO]:
    """A new hidden file, which is locked for as long as its writer lives."""
    _clear_stale_drafts(folder)
    draft = folder / f".{secrets.token_hex(8)}.partial"
    stream = draft.open("xb")
    try:
        with contextlib.suppress(OSError):
            _lock(stream)
        yield stream
    finally:
        # On a full disk, closing fails as writing did.
        with contextlib.suppress(OSError):
            stream.close()
        draft.unlink(missing_ok=True)


def _clear_stale_drafts(folder: Path) -> None:
    """Remove what a killed process has left."""
    with contextlib.suppress(OSError):
        for draft in (path for path in folder.glob(".*.partial") if _DRAFT.fullmatch(path.name)):
            with contextlib.suppress(OSError):
                about = draft.lstat()
                # An empty one may be so new that its writer has yet to lock it.
                if stat.S_ISREG(about.st_mode) and (about.st_size or time.time() - about.st_mtime > _SECONDS_TO_LOCK):
                    with draft.open("rb") as stream:
                        _lock(stream)
                    draft.unlink()


def _lock(stream: BinaryIO) -> None:
    """Fails if another has the lock. Windows needs none, since it removes no file that is open."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)


def at_home(path: str | os.PathLike[str]) -> Path:
    """The path with `~` as the home folder. `Path.expanduser` fails on a file called `~export.csv`."""
    return Path(path if os.path.lexists(path) else os.path.expanduser(path))  # noqa: PTH111
