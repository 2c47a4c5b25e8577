"""What an index is made from."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from rdflib_timetravel._index.index_writer import IndexWriter
from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._timelines.change_logs import ChangeLogReader


class Feed(ABC):
    """Brings an index up to date with a history. `state` is always what it last left in `IndexWriter.state`."""

    #: Differs between any two histories, and between options that change their logs. Only a digest is stored.
    identity: str
    #: Says which data this is in a message, without credentials.
    name: str
    #: Whether others write to the history, in a way that only catching up can find out.
    live = False

    @abstractmethod
    def is_current(self, state: Mapping[str, Any]) -> bool:
        """Whether nothing has changed, as far as a quick look on this machine can tell. No lock is held."""

    @abstractmethod
    def can_catch_up(self, state: Mapping[str, Any]) -> bool:
        """Whether to go on from this state, which may be that of a build that was cut off, or start afresh."""

    @abstractmethod
    def catch_up(self, writer: IndexWriter, *, thorough: bool) -> None:
        """Write what has changed. Unless it is `thorough`, a live feed need only look for new snapshots."""

    def is_unchanged(self, state: Mapping[str, Any]) -> bool:  # noqa: ARG002
        """Whether a live feed finds that a catch-up which is not thorough would have nothing to write."""
        return False

    def stubs(self, state: Mapping[str, Any]) -> Iterable[Damage]:  # noqa: ARG002
        """The damage that belongs to no entity's log."""
        return ()

    def annotations(self, subjects: Collection[Term], stored: bytes | None) -> list[Quad]:  # noqa: ARG002
        """What the history says of some agents or of its tags. `stored` is the attachment `annotations.KEY`."""
        return []

    def source_reader(self) -> ChangeLogReader | None:
        """The reader of its OCDM sources, if it has any."""
        return None

    def refresh(self) -> None:  # noqa: B027
        """Forget whatever the feed itself remembers."""

    def close(self) -> None:  # noqa: B027
        """Close any connections to its sources. The next read opens new ones."""
