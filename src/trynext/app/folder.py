"""The app's private folder, which outlives only an app that was killed, and only until the next start.

An app holds a lock on its folder. The system frees that however the app ends, so a folder without one is abandoned.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PREFIX = "trynext-app-"


@contextmanager
def private_folder() -> Iterator[Path]:
    _remove_abandoned()
    while True:
        with tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as name, ExitStack() as held:
            # Where the file system has no locks, no other app gets one either.
            with suppress(OSError):
                held.enter_context(_lock(Path(name), wait=True))
            # An app that started at the same moment may have found it before it was locked.
            if Path(name).is_dir():
                yield Path(name)
                return


def _remove_abandoned() -> None:
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError), _lock(folder, wait=False):
            shutil.rmtree(folder, ignore_errors=True)


if sys.platform == "win32":

    @contextmanager
    def _lock(folder: Path, wait: bool) -> Iterator[None]:
        """Windows does not remove a file that is open."""
        if wait:
            with (folder / "lock").open("x"):
                yield
        else:
            (folder / "lock").unlink()
            yield

else:
    import fcntl

    @contextmanager
    def _lock(folder: Path, wait: bool) -> Iterator[None]:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        try:
            if not wait and os.fstat(descriptor).st_uid != os.geteuid():
                raise PermissionError
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            yield
        finally:
            os.close(descriptor)
