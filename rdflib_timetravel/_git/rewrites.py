"""Noticing that the line has been rewritten, as by a rebase or a change of branch.

A view is a moment on the line. Once the line is rewritten, that moment can stand for another state.
"""

from typing import NamedTuple

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._git.line import Line
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, Moment
from rdflib_timetravel._timelines.freshness import Stamp
from rdflib_timetravel._timelines.provider import Viewpoint


class RewrittenError(SourceError):
    """The line changed under a question. The same question, asked anew, can succeed."""


class _Rewrite(NamedTuple):
    noticed: Stamp
    #: The first moment at which the old line and the new can differ.
    since: Moment


class Rewrites:
    """The rewrites that one provider has seen."""

    def __init__(self) -> None:
        self._seen: list[_Rewrite] = []

    def compare(self, old: Line, new: Line) -> None:
        """Note a rewrite, unless the new line only goes on from the old one."""
        if old.versions and old.replacements != new.replacements:
            # The same hashes may now stand for other commits.
            self._seen.append(_Rewrite(Stamp.now(), BEGINNING))
            return
        for number, before in enumerate(old.versions):
            if number == len(new.versions):
                self._seen.append(_Rewrite(Stamp.now(), before.moment))
                return
            after = new.versions[number]
            if old.commits[before.position] != new.commits[after.position] or before.moment != after.moment:
                self._seen.append(_Rewrite(Stamp.now(), min(before.moment, after.moment)))
                return

    def overtake(self, viewpoint: Viewpoint) -> bool:
        """Whether a view looks at commits that have since left the line. One with no end follows the line."""
        for noticed, since in self._seen:
            if viewpoint.made.elapsed < noticed.elapsed and since <= viewpoint.latest < FOREVER - 1:
                return True
        return False
