"""Running independent reads side by side."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Protocol, TypeVar

_T = TypeVar("_T")


class Begin(Protocol):
    """Starts a read, and gives the call that waits for its result."""

    def __call__(self, read: Callable[[], _T]) -> Callable[[], _T]: ...


@contextmanager
def overlapping(threaded: bool) -> Iterator[Begin]:
    """No read outlives the block, but for Ctrl-C. A ThreadPoolExecutor would sit out a hung server even then."""
    threads: list[threading.Thread] = []

    def begin(read: Callable[[], _T]) -> Callable[[], _T]:
        if not threaded:
            return read
        future: Future[_T] = Future()

        def run() -> None:
            try:
                future.set_result(read())
            except BaseException as error:  # noqa: BLE001 - it is raised again in the caller's thread
                future.set_exception(error)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        threads.append(thread)
        return future.result

    try:
        yield begin
    except KeyboardInterrupt:
        threads.clear()
        raise
    finally:
        for thread in threads:
            thread.join()
