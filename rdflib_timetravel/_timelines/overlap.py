"""Running one read beside the caller's own."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

_T = TypeVar("_T")


@contextmanager
def meanwhile(read: Callable[[], _T]) -> Iterator[Callable[[], _T]]:
    """Start a read, and yield the call that waits for its result.

    Only Ctrl-C leaves the block before the read ends. A ThreadPoolExecutor would sit out a hung server.
    """
    future: Future[_T] = Future()

    def run() -> None:
        try:
            future.set_result(read())
        except BaseException as error:  # noqa: BLE001 - it is raised again in the caller's thread
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield future.result
    except Exception:
        thread.join()
        raise
    thread.join()
