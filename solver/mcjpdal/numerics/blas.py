"""BLAS on one thread while we solve, since our own threads fill the cores; and as the host had it afterwards.

OpenBLAS has one limit for the whole process, and MKL and OpenMP one for each thread. This serves both kinds.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock, Thread

from threadpoolctl import LibController, ThreadpoolController

_lock = Lock()
_solves = 0
_original: dict[
    str, tuple[LibController, int]
] = {}  # each library's threads, before the first of the solves that now run


@contextmanager
def single_threaded() -> Iterator[Callable[[], None]]:
    """Yields the function that each further thread of the solve must call first."""
    global _solves
    libraries = ThreadpoolController().lib_controllers

    def limit() -> None:
        for library in libraries:
            library.set_num_threads(1)

    with _lock:
        _solves += 1
        for library in libraries:
            _original.setdefault(library.filepath, (library, library.num_threads))
        limit()
    try:
        yield limit
    finally:
        with _lock:
            _solves -= 1
            for library, count in _original.values():
                library.set_num_threads(count)
            if _solves:  # from another thread, only the limits of the whole process come back
                (other := Thread(target=limit)).start()
                other.join()
            else:
                _original.clear()
