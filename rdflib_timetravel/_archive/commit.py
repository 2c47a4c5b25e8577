"""A commit: the snapshots that were made together."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from rdflib import URIRef

from rdflib_timetravel._archive.formats import cell
from rdflib_timetravel._archive.results import Delta
from rdflib_timetravel._ocdm.commit_ids import commit_id
from rdflib_timetravel._ocdm.times import Dated
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.timeline import Node

__all__ = ["Commit", "Place", "commit_id", "place_of"]

_Entities: TypeAlias = tuple[URIRef, ...]
_NO_CHANGE = Delta(frozenset(), frozenset())


class Place(NamedTuple):
    """Where a commit stands in its history."""

    before: Point
    after: Point


class _LazyEntities:
    """A field that can be given a function, which is called when the field is first read."""

    def __get__(self, commit: object, _owner: object = None) -> _Entities:
        if commit is None:
            return ()  # This is how a dataclass asks for the default.
        fields = vars(commit)
        if callable(fields["entities"]):
            fields["entities"] = fields["entities"]()
        entities: _Entities = fields["entities"]
        return entities

    def __set__(self, commit: object, value: _Entities | Callable[[], _Entities]) -> None:
        vars(commit)["entities"] = value


@dataclass(frozen=True, kw_only=True, eq=False)
class Commit(Dated):
    """The snapshots that were made together. As a moment, it means the state just after it."""

    #: The same each time that the history is read, and safe in a URL. It serves as a moment too.
    id: str
    time: datetime
    agents: tuple[Node, ...] = ()
    sources: tuple[Node, ...] = ()
    #: None where the snapshots have no message in common.
    description: str | None = None
    #: The tags, git's or a recorder's, whose state is the one just after it.
    tags: tuple[str, ...] = ()
    entities: _LazyEntities = _LazyEntities()
    # These are not fields, so that pandas does not make columns of them.
    _delta: InitVar[Delta | Callable[[], Delta]] = _NO_CHANGE
    _ends_its_time: InitVar[bool] = False
    _place: InitVar[Place | None] = None

    def __post_init__(
        self, _delta: Delta | Callable[[], Delta], _ends_its_time: bool, _place: Place | None
    ) -> None:
        vars(self).update(_delta=_delta, _ends_its_time=_ends_its_time, _place=_place)

    @cached_property
    def delta(self) -> Delta:
        """What it added and removed. This is read when it is first asked for."""
        given: Delta | Callable[[], Delta] = vars(self)["_delta"]
        if isinstance(given, Delta):
            return given
        return given()

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no archive to read from, so it takes all that is read lazily with it."""
        return {**vars(self), "entities": self.entities, "_delta": self.delta, "_place": None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Commit) and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        return f"<Commit {self.id} at {cell(self.time)}>"


def place_of(commit: Commit) -> Place | None:
    """Where a commit stood in the history that listed it, unless another commit could still change that."""
    place: Place | None = vars(commit).get("_place")
    return place
