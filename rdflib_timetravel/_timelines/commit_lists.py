"""Commits by number, from which a page or a count can be had without reading the others."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

from rdflib_timetravel._ocdm.terms import Term, text_of
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._timelines.points import Point


class ListedCommit(NamedTuple):
    """A commit without the whole list of its entities, which can be long."""

    id: str
    time: Moment
    #: How many commits with the same time come before it, and after it.
    earlier: int
    later: int
    agents: tuple[Term, ...]
    sources: tuple[Term, ...]
    description: str | None
    #: How many entities it touched.
    size: int
    first_entities: tuple[Term, ...]

    @property
    def point(self) -> Point:
        """The state just after it."""
        return Point(self.time, self.later)

    @property
    def point_before(self) -> Point:
        return Point(self.time, self.later + 1) if self.earlier else Point(self.time - 1)


class CommitList(ABC):
    """A history's commits, numbered from 0. Where an `agent` is given, only that agent's commits are numbered."""

    @abstractmethod
    def count(self, until: Point, agent: str | None) -> int:
        """How many commits the state at a point includes."""

    @abstractmethod
    def commits(self, numbers: range, agent: str | None) -> Sequence[ListedCommit]:
        """The commits with these consecutive numbers."""

    @abstractmethod
    def agents(self) -> dict[Term, int]:
        """Each agent, with the number of its commits."""


class CommitsInMemory(CommitList):
    """Commits that have been listed already, oldest first. The list never changes."""

    def __init__(self, commits: Iterable[ListedCommit]) -> None:
        self.all = list(commits)
        self._terms: dict[str, Term] = {}
        by_agent = defaultdict(list)
        for commit in self.all:
            named = {text_of(agent): agent for agent in commit.agents}
            self._terms.update(named)
            for agent in named:
                by_agent[agent].append(commit)
        self._by_agent = dict(by_agent)

    def count(self, until: Point, agent: str | None) -> int:
        return bisect_right(self._of(agent), until.order, key=attrgetter("point.order"))

    def commits(self, numbers: range, agent: str | None) -> Sequence[ListedCommit]:
        return self._of(agent)[numbers.start : numbers.stop]

    def agents(self) -> dict[Term, int]:
        return {self._terms[agent]: len(commits) for agent, commits in self._by_agent.items()}

    def _of(self, agent: str | None) -> list[ListedCommit]:
        if agent is None:
            return self.all
        return self._by_agent.get(agent, [])
