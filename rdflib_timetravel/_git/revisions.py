"""Reading a user's moment as a time or as a revision."""

import re
from datetime import tzinfo
from typing import NamedTuple

from rdflib_timetravel._errors import SourceError, UsageError, warn
from rdflib_timetravel._git.git_feed import GitFeed
from rdflib_timetravel._ocdm.times import Dated, Moment, to_moment
from rdflib_timetravel._repository.plumbing import (
    AmbiguousNameError,
    AmbiguousRevisionError,
    NoSuchRevisionError,
)

_FULL_HASH = re.compile(r"[0-9a-f]{40,64}")
_LIKE_A_TIME = re.compile(r"\s*\d+[-/.]\d+[-/.]\d\d")
_PARENT = re.compile(r"(.+)[\^~]1?")


class NamedCommit(NamedTuple):
    hash: str
    #: What the user called it.
    name: str
    #: Whether the user means the state just before it. Only a commit with no parent needs this.
    is_before: bool = False


def is_now(when: object) -> bool:
    return isinstance(when, str) and when.strip().lower() == "now"


def read_moment(when: object, feed: GitFeed, zone: tzinfo) -> Moment | NamedCommit:
    """The time or the commit that a moment names. Text that reads as a time is a time."""
    if isinstance(when, Dated):
        try:
            return NamedCommit(feed.commit_named(when.id), when.id)
        except NoSuchRevisionError:
            return to_moment(when, zone)  # A commit of another history is still a time in this one.
    if not isinstance(when, str):
        return to_moment(when, zone)
    text = str(when)
    try:
        moment = to_moment(text, zone)
    except UsageError as as_time:
        return _commit_named(text, feed, as_time)
    if not is_now(text) and _is_revision(text, feed):
        if _FULL_HASH.fullmatch(text):
            return NamedCommit(text, text)
        warn(f"{text} is read as a time, though git also knows it as a revision; for that, write {text}~0")
    return moment


def _commit_named(revision: str, feed: GitFeed, as_time: UsageError) -> NamedCommit:
    try:
        return NamedCommit(feed.commit_named(revision), revision)
    except NoSuchRevisionError as error:
        child = _PARENT.fullmatch(revision)
        if child and _is_revision(child[1], feed):
            return NamedCommit(feed.commit_named(child[1]), revision, is_before=True)
        if _LIKE_A_TIME.match(revision):
            raise UsageError(f"{error}, and {as_time}") from None
        hint = "; this is a shallow clone" if feed.repository.is_shallow else ""
        raise UsageError(f"{error}, and it is not an ISO 8601 time{hint}") from None
    except AmbiguousRevisionError as error:
        raise UsageError(str(error)) from None


def _is_revision(text: str, feed: GitFeed) -> bool:
    try:
        feed.commit_named(text)
    except AmbiguousNameError:
        return True
    except SourceError:
        return False
    return True
