"""Placing a repository's tags among the commits that are listed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from rdflib_timetravel._git.line import Line
from rdflib_timetravel._repository.plumbing import Repository


class SideTag(NamedTuple):
    """A tag that is off the line of first parents."""

    name: str
    #: The hash of the commit that it is on.
    commit: str
    time: datetime
    #: The listed commit whose state is the one after the tag was merged, or else the one where its branch starts.
    #: It is "" if there is none.
    beside: str
    is_merged: bool


def tags_by_version(line: Line, tags: Mapping[str, list[str]]) -> dict[str, tuple[str, ...]]:
    """The tags of each commit that changed data. A tag on any other goes to the last one before it that did."""
    found: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for commit, listed in zip(line.commits, _listed_commits(line), strict=True):
        if commit in tags:
            found[listed] += tuple(tags[commit])
    return dict(found)


def side_tags(repository: Repository, line: Line) -> list[SideTag]:
    """The tags off the line, oldest first."""
    tags = repository.tags()
    positions = {commit: position for position, commit in enumerate(line.commits)}
    off_line = tags.keys() - positions.keys()
    commits = repository.commits(sorted(off_line))
    if not commits:
        return []
    parents = repository.ancestry([line.commits[-1], *(commit.hash for commit in commits)])
    merged_at: dict[str, int] = {}
    for position, commit in enumerate(line.commits):
        merged_at.update(dict.fromkeys(_unseen_ancestors(commit, parents, merged_at), position))
    listed = list(_listed_commits(line))
    found = []
    for tagged in sorted(commits, key=lambda commit: commit.time):
        place = merged_at.get(tagged.hash)
        is_merged = place is not None
        if place is None:
            ancestors = _unseen_ancestors(tagged.hash, parents, {})
            place = max((positions[each] for each in ancestors if each in positions), default=None)
        beside = "" if place is None else listed[place]
        time = tagged.time.astimezone(UTC)
        found += [SideTag(name, tagged.hash, time, beside, is_merged) for name in tags[tagged.hash]]
    return found


def _listed_commits(line: Line) -> Iterator[str]:
    """For each position, the last commit up to it that changed data, or ""."""
    changing = {version.position for version in line.versions if version.changes_data}
    listed = ""
    for position, commit in enumerate(line.commits):
        if position in changing:
            listed = commit
        yield listed


def _unseen_ancestors(start: str, parents: Mapping[str, list[str]], seen: Mapping[str, int]) -> set[str]:
    """A commit and its ancestors, as far as those that have been seen."""
    found = {start}
    waiting = [start]
    while waiting:
        for parent in parents.get(waiting.pop(), ()):
            if parent not in found and parent not in seen:
                found.add(parent)
                waiting.append(parent)
    return found
