"""Handling more items than fit in memory."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, Generic, TypeVar

from rdflib_timetravel._errors import SourceError

_T = TypeVar("_T")

#: How many entities are read, or kept in memory, at a time.
BATCH_SIZE = 1000


def batches(items: Iterable[_T], size: int = BATCH_SIZE) -> Iterator[list[_T]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


class Spool(Generic[_T]):
    """A list that can only be appended to and iterated. All but its last items are in a temporary file."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._batch_sizes: list[int] = []
        self._last: list[_T] = []

    def append(self, item: _T) -> None:
        self._last.append(item)
        if len(self._last) == BATCH_SIZE:
            try:
                self._store(pickle.dumps(self._last))
            except OSError as error:
                raise SourceError(f"cannot write a temporary file: {error.strerror or error}") from error
            self._last = []

    def _store(self, batch: bytes) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as the spool
            weakref.finalize(self, _close, self._file)
        self._file.seek(sum(self._batch_sizes))
        self._file.write(batch)
        self._file.flush()
        self._batch_sizes.append(len(batch))

    def __len__(self) -> int:
        return len(self._batch_sizes) * BATCH_SIZE + len(self._last)

    def __iter__(self) -> Iterator[_T]:
        if self._file is not None:
            position = 0
            for size in self._batch_sizes:
                self._file.seek(position)
                position += size
                yield from pickle.loads(self._file.read(size))
        yield from self._last


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # After a full disk, closing tries once more to write what nobody needs.
        file.close()
