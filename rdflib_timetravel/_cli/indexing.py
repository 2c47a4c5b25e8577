"""When a command uses an index without being asked to, and showing how a build gets on."""

import gc
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from rdflib_timetravel._archive.archive import Archive, reader_of
from rdflib_timetravel._cli.terminal import ProgressBar
from rdflib_timetravel._files.unpacking import files_under
from rdflib_timetravel._index.location import cache_folder
from rdflib_timetravel._ocdm.times import FOREVER
from rdflib_timetravel._timelines.provider import Viewpoint

if TYPE_CHECKING:
    from rdflib_timetravel._index.index import Index

# Reading this many bytes takes about as long as the rest of a command.
_SLOW_SIZE = 4_000_000
_PACKED = {".gz", ".bz2", ".xz", ".tgz", ".zip"}
# OCDM repeats itself so much that it packs at least this well.
_PACKING_RATIO = 10
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def can_be_read_again(paths: Iterable[str]) -> bool:
    """Whether these are all files or folders. A pipe can be read only once, and so cannot be indexed."""
    return all(os.path.isfile(path) or os.path.isdir(path) for path in map(os.path.expanduser, paths))  # noqa: PTH112, PTH113


def is_slow_to_parse(paths: Iterable[str]) -> bool:
    """Whether files are so large that a later command would gain much from an index."""
    size = 0
    for path in paths:
        for file in filter(Path.is_file, files_under(path)):
            ratio = _PACKING_RATIO if file.suffix.lower() in _PACKED else 1
            size += ratio * file.stat().st_size
            if size >= _SLOW_SIZE:
                return True
    return False


def cached_indexes() -> list[Path]:
    """The index files in the cache folder."""
    try:
        return sorted(cache_folder().glob("*.db"))
    except (OSError, RuntimeError):
        return []  # The folder cannot be read, or the user has no home.


def prepare(archive: Archive) -> None:
    """Build an archive's index now if it needs that, so that the progress bar does not cut into an answer.

    An endpoint's index is left to catch up with the first question, which may not need it to.
    """
    index = reader_of(archive).index
    if index is None or index.finds_file_fresh_for(Viewpoint.of(FOREVER)):
        return
    if not (index.feed.live and index.status.complete):
        bring_up_to_date(index)


def bring_up_to_date(index: "Index", *, thoroughly: bool = False) -> None:
    """Build an index, or catch up, under a progress bar."""
    viewpoint = Viewpoint.of(FOREVER)
    quiet = index.progress
    thresholds = gc.get_threshold()
    # A build holds millions of tuples and makes no cycles. Searching them often would take a tenth of its time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with ProgressBar("Indexing") as bar:
        index.progress = bar.update
        try:
            if thoroughly:
                index.catch_up_thoroughly()
            index.catch_up_for(viewpoint)
        finally:
            index.progress = quiet
            gc.set_threshold(*thresholds)
