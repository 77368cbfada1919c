"""What lets threads share a policy, and run several policies at once."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Lock:
    """A lock that its holder may take again. A copy, or one sent to another process, is a new and free one."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Lock, ()


class _BlasLimit:
    """BLAS has one setting for the whole process, so only the last thread to leave may put it back."""

    def __init__(self) -> None:
        self._lock, self._inside = Lock(), 0
        self._before: dict[str, tuple[Any, int]] = {}

    @contextmanager
    def held(self, libraries: list[Any]) -> Iterator[None]:
        with self._lock:
            self._inside += 1
            for library in libraries:
                self._before.setdefault(library.filepath, (library, library.num_threads))
                library.set_num_threads(1)
        try:
            yield
        finally:
            with self._lock:
                self._inside -= 1
                while self._before and not self._inside:
                    library, threads = self._before.popitem()[1]
                    library.set_num_threads(threads)


_BLAS = _BlasLimit()


@contextmanager
def serial_arithmetic() -> Iterator[None]:
    """`threadpool_limits(1)`, for blocks that may overlap in several threads."""
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()
    with _BLAS.held(pools.select(user_api="blas").lib_controllers), pools.select(user_api="openmp").limit(limits=1):
        yield
