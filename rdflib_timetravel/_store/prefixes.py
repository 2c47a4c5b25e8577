"""The part of rdflib's Store contract that is about prefixes."""

from collections.abc import Iterator

from rdflib import URIRef
from rdflib.plugins.stores.memory import Memory
from rdflib.store import Store


class PrefixStore(Store):
    """A store that keeps its prefixes in memory. With a `parent`, it shares that one's."""

    def __init__(self, parent: "PrefixStore | None" = None) -> None:
        super().__init__()
        self._namespaces: Store = Memory() if parent is None else parent._namespaces  # noqa: SLF001

    def bind(self, prefix: str, namespace: URIRef, override: bool = True) -> None:
        self._namespaces.bind(prefix, namespace, override)

    def prefix(self, namespace: URIRef) -> str | None:
        return self._namespaces.prefix(namespace)

    def namespace(self, prefix: str) -> URIRef | None:
        return self._namespaces.namespace(prefix)

    def namespaces(self) -> Iterator[tuple[str, URIRef]]:
        return self._namespaces.namespaces()
