"""What a recorder needs of the place that it writes to."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Set
from contextlib import AbstractContextManager, nullcontext

from rdflib_timetravel._errors import ConflictError, SourceError
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._recorder.records import LockRequest, PendingCommit
from rdflib_timetravel._sources.source import Source


class ForeignWriteError(ConflictError):
    """A program that takes no lock wrote while a commit was being prepared. The commit can start again."""


def outcome_error(message: str, *, written: bool | None) -> SourceError:
    """An error after which a commit is made, or may be. Any other error means that nothing was written."""
    error = SourceError(message)
    error.written = written
    return error


class Target(ABC):
    """Holds data and provenance, together or apart. In a dry run it is never locked or written."""

    #: Says which target this is in a message, without credentials.
    name: str

    @abstractmethod
    def data(self) -> Source:
        """A source that shows the data as it is now."""

    @abstractmethod
    def provenance(self) -> Source:
        """A source that shows the provenance as it is now."""

    def spelling(self) -> Spelling:
        return self.data().storage().spelling

    def some_subjects(self, count: int) -> Iterable[Term]:
        """Up to this many of the data's subjects, found without reading the rest."""
        return self.data().sample(Scope(), count)

    def stored_provenance(self, scope: Scope) -> Iterable[Quad]:
        """The quads of the provenance that are in scope, each with its graph."""
        return self.provenance().lookup(scope)

    def create(self) -> None:  # noqa: B027
        """Make the store if it does not exist, so that readers can open it before the first commit."""

    def recover(self) -> None:  # noqa: B027
        """Finish any commit that a recorder left half made, so that what is read next is whole."""

    @abstractmethod
    def lock(self, request: LockRequest) -> AbstractContextManager[Collection[Quad]]:
        """Wait for the lock, and give the quads of the snapshots that were asked for."""

    def keep_lock(self) -> None:  # noqa: B027
        """Show that the holder of the lock is still at work. This is cheap, and must be called often."""

    def keeping_lock(self) -> AbstractContextManager[None]:
        """The same for a block that may take long, and that only reads."""
        return nullcontext()

    def clear_scratch(self) -> None:  # noqa: B027
        """Under a lock on every entity, delete whatever earlier commits have left outside the history."""

    def check(self, changed: Set[Quad]) -> None:  # noqa: B027
        """Raise UsageError if the store cannot add or remove one of these quads."""

    def as_stored(self, added: Set[Quad], kept: Set[Quad]) -> Set[Quad]:  # noqa: ARG002
        """The quads that the store would gain if it were given `added` while it holds `kept`.

        Any respelling that `spelling` knows of has been done already.
        """
        return added

    @abstractmethod
    def write(self, commit: PendingCommit) -> None:
        """Make a commit, under the lock. Raises SourceError, whose `written` says what became of it."""

    @abstractmethod
    def write_provenance(self, removed: Iterable[Quad], added: Iterable[Quad]) -> None:
        """In the same way, change a few quads that are kept with the snapshots. Their objects are strings."""
