"""From a user's moments to a provider that can answer for them, and their places in its history."""

from datetime import UTC
from difflib import get_close_matches
from typing import NamedTuple

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.commit_ids import time_in_id
from rdflib_timetravel._ocdm.tags import TAGS, is_tag_name, read_tags
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, Dated, Moment, to_datetime, to_moment, to_text
from rdflib_timetravel._timelines.branch import BranchProvider
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.spread import SpreadProvider
from rdflib_timetravel._timelines.ties import OrderedCommit, ordered_commits


class State(NamedTuple):
    """The state at one moment of a provider's history."""

    provider: TimelineProvider
    moment: Moment


class Stretch(NamedTuple):
    """The part of a provider's history between two moments."""

    provider: TimelineProvider
    first: Moment
    last: Moment


def is_commit_id(when: object) -> bool:
    """Whether this is a commit's id as text, with or without the ^ that means "just before"."""
    return isinstance(when, str) and time_in_id(when.removesuffix("^")) is not None


def point_of(provider: TimelineProvider, when: object) -> Point:
    """The point that a user's moment names. By default it is now."""
    if when is None:
        return provider.point("now")
    if isinstance(when, Dated) and is_commit_id(when.id):
        if when._ends_its_time:  # noqa: SLF001
            return provider.point(when.time)
        # A commit of another history is still a time in this one.
        return _after_commit(provider, when.id) or provider.point(when.time)
    if isinstance(when, str) and is_commit_id(when):
        point = _after_commit(provider, when.removesuffix("^"), back=int(when.endswith("^")))
        if point is None:
            raise UsageError(f"there is no commit {when.removesuffix('^')!r} in this history")
        return point
    try:
        return provider.point(when)
    except UsageError as error:
        if isinstance(when, str) and could_be_tag(when):
            return _at_tag(provider, when, error)
        raise


def could_be_tag(when: object) -> bool:
    """Whether a recorder's tag could have this name, with or without the ^ that means "just before"."""
    return isinstance(when, str) and is_tag_name(when.removesuffix("^"))


def recorded_tags(provider: TimelineProvider) -> dict[str, list[str]]:
    """What each of the recorders' tags stands for as the sources have it now: a commit's id or a time."""
    return read_tags(provider.annotations(TAGS.subjects or (), Viewpoint.of(FOREVER - 1)))


def last_commit(provider: TimelineProvider, moment: Moment) -> OrderedCommit | None:
    """The last commit that was made at or before a moment."""
    for tied in ordered_commits(provider, BEGINNING, moment, Viewpoint.of(moment), newest_first=True):
        return tied[-1]
    return None


def _at_tag(provider: TimelineProvider, when: str, as_time: UsageError) -> Point:
    name = when.removesuffix("^")
    tags = recorded_tags(provider)
    if not tags:
        raise as_time
    if name not in tags:
        close = get_close_matches(name, tags, 1)
        hint = f", but there is {close[0]!r}" if close else ""
        raise UsageError(f"there is no tag {name!r}{hint}; and {as_time}")
    if len(tags[name]) > 1:
        raise UsageError(f"the tag {name!r} stands for several moments: give one of {', '.join(tags[name])}")
    (moment,) = tags[name]
    if is_commit_id(moment):
        return point_of(provider, moment + when.removeprefix(name))
    point = provider.point(moment)
    if when != name and (commit := last_commit(provider, point.moment)):
        return point_of(provider, f"{commit.id}^")
    return point


def _after_commit(provider: TimelineProvider, identifier: str, back: int = 0) -> Point | None:
    """The point after a commit, or with `back` after the one before it."""
    time = to_moment(time_in_id(identifier), UTC)
    for commits in ordered_commits(provider, time - 1, time, Viewpoint.of(time)):
        identifiers = [commit.id for commit in commits]
        if identifier in identifiers:
            made = identifiers.index(identifier) + 1 - back
            return Point(time, len(commits) - made) if made else Point(time - 1)
    return None


def state_at(provider: TimelineProvider, point: Point) -> State:
    """The state at any point."""
    if point.branch is not None:
        return State(BranchProvider(provider, point.moment, point.branch), point.moment)
    stretch = between(provider, point, point)
    return State(stretch.provider, stretch.last)


def bounds_of(provider: TimelineProvider, start: object, end: object) -> tuple[Point, Point]:
    """The points that a user's two moments name. Either may be None, to leave that end open."""
    first = Point(BEGINNING) if start is None else point_of(provider, start)
    last = Point(FOREVER - 1) if end is None else point_of(provider, end)
    return first, last


def between(provider: TimelineProvider, first: Point, last: Point) -> Stretch:
    """The history between two points, which must be on its line and in order."""
    check_on_line(first, last)
    check_order(provider, first, last)
    moments = [first.moment, last.moment]
    spread: SpreadProvider | None = None
    for point in (last, first):
        if point.later and not (spread and spread.is_moved(point.moment)):
            provider = spread = SpreadProvider(provider, point.moment)
            for position, end in enumerate((first, last)):
                if spread.is_moved(end.moment):
                    moments[position] = spread.moment_of(end)
    return Stretch(provider, *moments)


def check_on_line(first: Point, last: Point) -> None:
    """Refuse an interval that starts or ends on a branch."""
    for point in (first, last):
        if point.branch is not None:
            raise UsageError(
                f"{point.branch.name} is not on the line of first parents that is being read, so it serves only "
                "for the state at that revision and for diffs; for its history, "
                f"add --ref {point.branch.name}, or ref= in Python"
            )


def check_order(provider: TimelineProvider, first: Point, last: Point) -> None:
    """Refuse an interval that runs backwards. A point on a branch is neither before nor after another."""
    if first.branch or last.branch or first.order <= last.order:
        return
    start, end = (to_text(to_datetime(provider.recorded(point.moment))) for point in (first, last))
    if start == end:
        raise UsageError(f"the end is an earlier commit than the start, though both are dated {start}")
    raise UsageError(f"the end, {end}, is before the start, {start}")
