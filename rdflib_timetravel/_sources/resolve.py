"""From whatever a user gives as a source to a `Source`."""

import os
import re
from collections.abc import Callable, Sequence
from typing import TypeAlias

import rdflib
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from rdflib.store import Store

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._sources.files import FileSource
from rdflib_timetravel._sources.git import Git
from rdflib_timetravel._sources.rdflib_store import RdflibSource, graph_term
from rdflib_timetravel._sources.source import Source
from rdflib_timetravel._sources.sparql.endpoint import Endpoint, connection_of, known_server_of
from rdflib_timetravel._sources.sparql.sparql_source import SparqlSource
from rdflib_timetravel._sources.union import UnionSource

OneSource: TypeAlias = FilePath | rdflib.Graph | Store
SourceLike: TypeAlias = OneSource | Sequence[OneSource] | Git
#: Makes the source of some paths, given local JSON-LD contexts and the start of its blank nodes' labels.
FileOpener: TypeAlias = Callable[[Sequence[FilePath], LocalContexts, str], Source]

_URL = re.compile(r"\s*[A-Za-z][\w+.-]+://")


def is_url(text: object) -> bool:
    return isinstance(text, str) and _URL.match(text) is not None


def same_source(first: object, second: object) -> bool:
    """Whether two arguments name one source. rdflib's graphs compare by name, which will not do."""
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(same_source, first, second))
    return first is second or (isinstance(first, str | os.PathLike) and first == second)


def open_source(
    given: object,
    contexts: LocalContexts,
    ttl: float,
    *,
    only_provenance: bool = False,
    open_files: FileOpener = FileSource,
) -> Source:
    """Open a source. Files are read now; nothing is sent to an endpoint yet."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise UsageError("the list of sources is empty")
    paths: list[FilePath] = []
    parts: list[Source] = []
    for number, item in enumerate(items):
        if isinstance(item, str | os.PathLike) and not is_url(item):
            if not os.fspath(item):
                raise UsageError("a source cannot be an empty string")
            paths.append(item)
        else:
            parts.append(_open_one(item, ttl, f"e{number}x"))
    if paths:
        parts.append(open_files(paths, contexts, "f"))
    return parts[0] if len(parts) == 1 else UnionSource(parts, only_provenance=only_provenance)


def _open_one(item: object, ttl: float, label: str) -> Source:
    if isinstance(item, Source):
        return item
    if isinstance(item, str):
        item = Endpoint(item)
    store = item.store if isinstance(item, rdflib.Graph) else item
    if isinstance(store, SPARQLStore):
        one_graph = isinstance(item, rdflib.Graph) and not isinstance(item, rdflib.ConjunctiveGraph)
        text_search = store.text_search if isinstance(store, Endpoint) else None
        graph = graph_term(item) if one_graph else ""
        return SparqlSource(connection_of(store), graph, text_search, ttl, label, known_server_of(store))
    if isinstance(item, rdflib.Graph | Store):
        return RdflibSource(item)
    if isinstance(item, Git):
        raise UsageError("a git repository cannot be read with other sources: give it alone, as `data`")
    raise UsageError(
        f"a source of type {type(item).__name__} cannot be read: give an endpoint's URL, a path, "
        "an rdflib graph, dataset or store, or a list of these"
    )
