"""What an index records of the line of first parents that it has read, and noticing when that is rewritten.

git's times are whole seconds, and many commits can share one. So each version gets a moment of its own: its
commit's second, plus one microsecond for each earlier version in that second.

A view is a moment on the line. After a rebase or a change of branch, that moment can stand for another state.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, NamedTuple

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, SECOND, Moment
from rdflib_timetravel._repository.checkouts import Problem
from rdflib_timetravel._repository.choice import FileChoice, LaterName
from rdflib_timetravel._repository.plumbing import CommitObject
from rdflib_timetravel._timelines.freshness import Stamp
from rdflib_timetravel._timelines.provider import Viewpoint

#: The position before the first commit.
START = -1


class LineVersion(NamedTuple):
    """A commit that changed the data, or changed which files cannot be read."""

    position: int
    moment: Moment
    #: The commit's own time. It is before `moment` if an earlier commit has the same time or a later one.
    dated: Moment
    changes_data: bool
    is_merge: bool


class OtherNames(NamedTuple):
    """The names that chosen files have from one position on, beside those that the user gave."""

    position: int
    former: list[str]
    later: list[LaterName]


class Held(NamedTuple):
    """Identifies the content that is read for a file."""

    blob: str
    base: str | None


class Trouble(NamedTuple):
    """A file's problem, from the position `since` up to the position `until`, if it has ended."""

    name: str
    problem: Problem
    #: What is read in the file's place, if anything.
    held: Held | None
    since: int
    until: int | None = None

    def lasts_at(self, position: int) -> bool:
        return self.since <= position and (self.until is None or position < self.until)


@dataclass
class Line:
    """The commits that have been read. A position is a place in `commits`."""

    commits: list[str] = field(default_factory=list)
    versions: list[LineVersion] = field(default_factory=list)
    other_names: list[OtherNames] = field(default_factory=list)
    troubles: list[Trouble] = field(default_factory=list)
    #: The positions at which the prefixes changed. The prefixes themselves are attachments.
    declarations: list[int] = field(default_factory=list)
    #: The files that are read in the last commit.
    files: list[str] = field(default_factory=list)
    #: For commits off the line whose states are stored, the position that each is stored against.
    branches: dict[str, int] = field(default_factory=dict)
    #: The merges for which the changes of the merged commits are stored.
    merges: list[str] = field(default_factory=list)
    #: The positions at which a file may have begun to hide what another had lost.
    hiding: list[int] = field(default_factory=list)
    is_shallow: bool = False
    #: Stands for the replace refs and grafts under which the commits were read.
    replacements: str = ""
    #: Differs after each catch-up.
    edition: str = ""

    @classmethod
    def from_json(cls, state: Mapping[str, Any]) -> "Line":
        if not state:
            return cls()
        troubles = []
        for name, problem, held, since, until in state["troubles"]:
            troubles.append(Trouble(name, Problem(*problem), Held(*held) if held else None, since, until))
        other_names = []
        for position, former, later in state["other_names"]:
            other_names.append(OtherNames(position, former, list(map(LaterName._make, later))))
        return cls(
            commits=list(state["commits"]),
            versions=list(map(LineVersion._make, state["versions"])),
            other_names=other_names,
            troubles=troubles,
            declarations=list(state["declarations"]),
            files=list(state["files"]),
            branches=dict(state["branches"]),
            merges=list(state["merges"]),
            hiding=list(state["hiding"]),
            is_shallow=state["is_shallow"],
            replacements=state["replacements"],
            edition=state["edition"],
        )

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))

    @property
    def end(self) -> int:
        """The position of the last commit."""
        return len(self.commits) - 1

    def position_of(self, commit: str) -> int | None:
        try:
            return self.commits.index(commit)
        except ValueError:
            return None

    def version_at(self, position: int) -> LineVersion | None:
        """The last version at or before a position."""
        count = bisect_right(self.versions, position, key=attrgetter("position"))
        return self.versions[count - 1] if count else None

    def versions_between(self, start: Moment, end: Moment, *, newest_first: bool) -> Iterator[LineVersion]:
        """The versions in (start, end]."""
        first = bisect_right(self.versions, start, key=attrgetter("moment"))
        last = bisect_right(self.versions, end, key=attrgetter("moment"))
        numbers = range(first, last)
        for number in reversed(numbers) if newest_first else numbers:
            yield self.versions[number]

    def moment_at(self, position: int) -> Moment:
        """A moment at which the data is as the commit at this position has it."""
        version = self.version_at(position)
        if version:
            return version.moment
        return self.versions[0].moment - 1 if self.versions else BEGINNING

    def position_at(self, moment: Moment) -> int:
        count = bisect_right(self.versions, moment, key=attrgetter("moment"))
        return self.versions[count - 1].position if count else START

    def choice_at(self, position: int, given: FileChoice) -> FileChoice:
        """The user's choice of files, with the other names that they have at a position."""
        if not self.other_names:
            return given
        count = bisect_right(self.other_names, position, key=attrgetter("position"))
        _, former, later = self.other_names[max(count - 1, 0)]
        return replace(given, former=frozenset(former), later=frozenset(later))

    def choice_ever(self, given: FileChoice) -> FileChoice:
        """The user's choice of files, with every other name that they have had on the line."""
        names: set[str] = set()
        for _, former, later in self.other_names:
            names.update(former, (each.name for each in later))
        return given.with_paths(names)

    def record_choice(self, choice: FileChoice) -> None:
        """Note the choice of files in the last commit."""
        former, later = sorted(choice.former), sorted(choice.later)
        if not self.other_names or self.other_names[-1][1:] != (former, later):
            self.other_names.append(OtherNames(self.end, former, later))

    def declaration_at(self, position: int) -> int:
        """The position of the last change of prefixes at or before a position."""
        count = bisect_right(self.declarations, position)
        return self.declarations[count - 1] if count else START

    def troubles_at(self, position: int) -> list[Trouble]:
        return [trouble for trouble in self.troubles if trouble.lasts_at(position)]

    def doubts_at(self, position: int) -> list[str]:
        """What a user who asks about a position should be told."""
        version = self.version_at(position)
        messages = []
        for trouble in self.troubles_at(position):
            is_new = version is not None and version.position == trouble.since
            if trouble.problem.leaves_doubt or (trouble.problem.kind == "emptied" and is_new):
                messages.append(trouble.problem.message)
        return messages

    def omissions_at(self, position: int) -> list[str]:
        """What the parser left out of the files at a position."""
        problems = [trouble.problem for trouble in self.troubles_at(position)]
        return [problem.message for problem in problems if problem.kind == "incomplete"]

    def add_version(self, commit: CommitObject, *, changes_data: bool) -> Moment:
        """Make the last commit a version. One that is dated before the previous version comes just after it."""
        moment = dated = int(commit.time.timestamp()) * SECOND
        if self.versions:
            moment = max(moment, self.versions[-1].moment + 1)
        self.versions.append(LineVersion(self.end, moment, dated, changes_data, len(commit.parents) > 1))
        return moment

    def record_problems(self, problems: Mapping[str, Problem], held: Mapping[str, Held]) -> bool:
        """Note the problems of the last commit. Returns whether they differ from its parent's."""
        new = dict(problems)
        has_ended = False
        for number, trouble in enumerate(self.troubles):
            if trouble.until is None:
                if new.get(trouble.name) == trouble.problem:
                    del new[trouble.name]
                else:
                    self.troubles[number] = trouble._replace(until=self.end)
                    has_ended = True
        self.troubles += [Trouble(name, problem, held.get(name), self.end) for name, problem in new.items()]
        return has_ended or bool(new)

    def cut_after(self, position: int) -> None:
        """Forget the commits after a position."""
        del self.commits[position + 1 :]
        self.versions = [version for version in self.versions if version.position <= position]
        self.other_names = [names for names in self.other_names if names.position <= position]
        self.declarations = [declared for declared in self.declarations if declared <= position]
        self.hiding = [each for each in self.hiding if each <= position]
        kept = set(self.commits)
        self.merges = [merge for merge in self.merges if merge in kept]
        troubles = [trouble for trouble in self.troubles if trouble.since <= position]
        self.troubles = [each._replace(until=None) if each.lasts_at(position) else each for each in troubles]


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
