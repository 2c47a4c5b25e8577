"""The pipe between the web process and a worker, and how an archive gets through it.

An archive pickles as its arguments. An rdflib store among them is not copied, since the copy would miss
later changes: the worker gets a stand-in, which reads the real store through the pipe.
"""

import io
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import rdflib
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from rdflib.store import Store

from rdflib_timetravel._archive.archive import Archive
from rdflib_timetravel._errors import SourceError, UsageError


class ChannelClosedError(Exception):
    """The process at the other end has gone."""


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # rdflib would respell a literal as it unpickles it.
        if isinstance(value, rdflib.Literal):
            return rdflib.Literal, (str(value), value.language, value.datatype, False)
        return NotImplemented


class Channel:
    """Sends and receives objects. Both ends are processes of this server."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming = incoming
        self._outgoing = outgoing

    def send(self, message: object) -> None:
        # A message is pickled whole first, so that a failure cannot leave half of it in the pipe.
        pickled = io.BytesIO()
        _Pickler(pickled).dump(message)
        try:
            self._outgoing.write(pickled.getbuffer())
            self._outgoing.flush()
        except OSError:
            raise ChannelClosedError from None

    def receive(self) -> Any:
        try:
            return pickle.load(self._incoming)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise ChannelClosedError from None

    def close(self) -> None:
        self._incoming.close()
        self._outgoing.close()


@dataclass(frozen=True)
class Lookup:
    """A worker's read of an rdflib store. With no pattern, it asks for the store's prefixes."""

    store: int
    pattern: Any = None
    graph: Any = None


class PackedArchive:
    """An archive as it is sent to workers, with the rdflib stores that stay behind."""

    def __init__(self, archive: Archive) -> None:
        self._stores: list[Store] = []
        pickled = io.BytesIO()
        try:
            _ArchivePickler(pickled, self._stores).dump(archive)
        except Exception as error:
            raise UsageError(f"this archive's sources cannot be passed to a worker: {error!r}") from error
        self.pickled = pickled.getvalue()

    def look_up(self, lookup: Lookup) -> list[Any] | SourceError:
        """The answer to a worker's read: triples with the names of their graphs, or prefixes."""
        store = self._stores[lookup.store]
        try:
            if lookup.pattern is None:
                return list(store.namespaces())
            context = None if lookup.graph is None else rdflib.Graph(store, lookup.graph)
            found = []
            for triple, graphs in store.triples(lookup.pattern, context):
                found.append((triple, [_name(graph) for graph in graphs or ()]))
        except Exception as error:  # noqa: BLE001 - any store can be plugged in, with errors of its own
            return SourceError(f"the rdflib store failed: {error!r}")
        return found


def _name(graph: object) -> Any:
    return getattr(graph, "identifier", graph)


class _ArchivePickler(pickle.Pickler):
    def __init__(self, file: IO[bytes], stores: list[Store]) -> None:
        super().__init__(file)
        self._stores = stores

    def persistent_id(self, value: object) -> int | None:
        if not isinstance(value, Store) or isinstance(value, SPARQLStore):
            return None
        for number, store in enumerate(self._stores):
            if store is value:
                return number
        self._stores.append(value)
        return len(self._stores) - 1


class _ArchiveUnpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, channel: Channel) -> None:
        super().__init__(io.BytesIO(pickled))
        self._channel = channel
        self._stores: dict[int, Store] = {}

    def persistent_load(self, number: Any) -> Store:
        return self._stores.setdefault(number, _RemoteStore(number, self._channel))


def unpack(pickled: bytes, channel: Channel) -> Archive:
    """Open a packed archive in a worker."""
    archive: Archive = _ArchiveUnpickler(pickled, channel).load()
    return archive


class _RemoteStore(Store):
    """Stands in for an rdflib store of the web process."""

    context_aware = True
    graph_aware = True

    def __init__(self, number: int, channel: Channel) -> None:
        super().__init__()
        self._number = number
        self._channel = channel

    def triples(self, triple_pattern: Any, context: Any = None) -> Iterator[Any]:
        for triple, names in self._read(Lookup(self._number, triple_pattern, _name(context))):
            yield triple, (rdflib.Graph(self, name) for name in names if name is not None)

    def namespaces(self) -> Iterator[tuple[str, rdflib.URIRef]]:
        yield from self._read(Lookup(self._number))

    def add_graph(self, graph: rdflib.Graph) -> None:
        """Do nothing: rdflib calls this even to look a graph up."""

    def _read(self, lookup: Lookup) -> list[Any]:
        self._channel.send(lookup)
        found: list[Any] | SourceError = self._channel.receive()
        if isinstance(found, SourceError):
            raise found
        return found
