"""Listing a history's commits."""

from collections.abc import Iterator

from rdflib_timetravel._archive.archive import Archive, reader_of
from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._ocdm.times import When


def iter_commits(
    archive: Archive,
    start: When | None = None,
    end: When | None = None,
    agent: str | None = None,
    *,
    newest_first: bool = False,
) -> Iterator[Commit]:
    return reader_of(archive).commits(start, end, agent, newest_first=newest_first)


def find_commit(archive: Archive, identifier: str) -> Commit:
    return reader_of(archive).commit(identifier)
