"""Finding updates through a server's text index, once the index has shown that it works."""

import re
import threading
import time
from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import NamedTuple

from rdflib_timetravel._errors import SourceError, UsageError, warn
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope, object_key
from rdflib_timetravel._ocdm.terms import Quad, Term, is_literal, text_of
from rdflib_timetravel._ocdm.updates import read_update
from rdflib_timetravel._sources.sparql.dialects import DIALECTS
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern, is_valid_iri
from rdflib_timetravel._sources.sparql.select import SelectQuery, union
from rdflib_timetravel._sources.sparql.server import Server
from rdflib_timetravel._sources.sparql.words import UPDATE, TextSearch, words_of

_ENGINE = re.compile(r"virtuoso|blazegraph|fuseki|qlever|graphdb:[A-Za-z0-9_-]+")
_UPDATES_SAMPLED = 20
_SEARCHES_TRIED = 4
_MOST_LACKING = 5000


def check_engine(engine: str | None) -> str | None:
    """The value of `text_search`, if it is one that we know."""
    if engine is not None and not (isinstance(engine, str) and _ENGINE.fullmatch(engine)):
        raise UsageError(
            f"unknown text_search {engine!r}: "
            "give 'virtuoso', 'blazegraph', 'fuseki', 'qlever' or 'graphdb:CONNECTOR'"
        )
    return engine


class _KnownUpdate(NamedTuple):
    """An update that a search for a scope must find."""

    snapshot: Term
    text: str
    scope: Scope


class _Gaps(NamedTuple):
    """The updates that a text index lacked when the store had so many snapshots."""

    snapshot_count: str
    #: Their snapshots. It is None if they are too many to list.
    lacking: frozenset[Term] | None


class TextIndex:
    """The text index that the user named. It is safe across threads.

    An index that is absent, empty or tokenized in another way finds nothing, and the present would then pass for
    the past. So it is used only after it has found a few updates that we have read for ourselves. It may still lack
    some, such as those since it was last refreshed. Those are listed, and each search reads them besides its hits.

    Args:
        engine: The value of `text_search`.
        source_name: Names the endpoint in a warning.
        ttl: For how many seconds the outcome of that trial holds.
    """

    def __init__(self, server: Server, engine: str, source_name: str, ttl: float) -> None:
        self._server = server
        self._engine = engine
        name, _, self._index_name = engine.partition(":")
        (self._dialect,) = (dialect for dialect in DIALECTS if dialect.name == name)
        self._source_name = source_name
        self._ttl = ttl
        self._lock = threading.Lock()
        self._search: TextSearch | None = None
        self._tried_at: float | None = None
        self._gaps: _Gaps | None = None

    def candidates(self, scope: Scope) -> list[str] | None:
        """Patterns that together bind ?se and ?u for at least the updates to a scope; None if all must be scanned."""
        layout = self._server.layout
        search = self.trusted_search()
        hits = search(scope, layout) if search else None
        if search is None or hits is None:
            return None
        lacking = self._lacking(search)
        if lacking is None:
            return None
        return [hits, *map(layout.anywhere, GraphPattern(UPDATE).restricted("?se", lacking))]

    def trusted_search(self) -> TextSearch | None:
        """The way to ask the index that has passed the trial, if any."""
        with self._lock:
            if self._tried_at is None or time.monotonic() - self._tried_at > self._ttl:
                self._search = self._first_that_works()
                self._tried_at = time.monotonic()
                self._gaps = None
            return self._search

    def _lacking(self, search: TextSearch) -> frozenset[Term] | None:
        """The snapshots whose updates the index lacks, or None if they are too many.

        To list them takes a pass over the whole index. So it is done again only if the number of snapshots changes.
        """
        count = self._snapshot_count()
        if self._server.complete_text_indexes.get(self._engine) == count:
            return frozenset()
        earlier = self._gaps
        if earlier is not None and count == earlier.snapshot_count:
            return earlier.lacking
        lacking = self._list_lacking(search)
        self._gaps = _Gaps(count, lacking)
        if lacking == frozenset():
            self._server.complete_text_indexes[self._engine] = count
        elif lacking is None and (earlier is None or earlier.lacking is not None):
            self._warn("lacks too many updates")
        return lacking

    def _snapshot_count(self) -> str:
        links = self._server.layout.anywhere(GraphPattern(f"?se <{names.SPECIALIZATION_OF}> ?e"))
        rows = self._server.results.all(SelectQuery(("n",), f"SELECT (COUNT(*) AS ?n) {{ {links} }}"))
        return " ".join(row.get("n", "") for row in rows)

    def _list_lacking(self, search: TextSearch) -> frozenset[Term] | None:
        layout = self._server.layout
        updates = f"SELECT ?se {{ {layout.anywhere(GraphPattern(UPDATE))} }}"
        indexed = f"SELECT ?se {{ {self._dialect.indexed_updates(search, layout)} }} {self._server.dialect.run_first}"
        query = SelectQuery(("se",), f"{{ {updates} }} MINUS {{ {indexed} }}", distinct=True)
        rows = self._server.results.at_most(query, _MOST_LACKING)
        if rows is None or not all(is_valid_iri(row["se"]) for row in rows):
            return None
        return frozenset(row["se"] for row in rows)

    def _first_that_works(self) -> TextSearch | None:
        dialect = self._dialect
        if dialect.searches_by_service and not isinstance(self._server.dialect, dialect):
            self._warn("cannot be searched, since the server does not look like one of that kind")
            return None
        known = self._known_updates()
        cause = None
        for search in dialect.text_searches(self._index_name):
            trials: dict[str, Term] = {}
            for update in known:
                trial = dialect.trial_of(search, update.text)
                hits = trial(update.scope, self._server.layout)
                if hits and len(trials) < _SEARCHES_TRIED:
                    trials.setdefault(hits, update.snapshot)
            if trials:
                cause = self._failure(trials)
                if cause is None:
                    return search
        if cause is not None:
            self._warn(cause)
        return None

    def _warn(self, cause: str) -> None:
        warn(
            f"the text index {self._engine!r} of {self._source_name} {cause}. It is absent, out of date or "
            "tokenized in another way, so every update is scanned instead. Mend it, or leave out text_search"
        )

    def _known_updates(self) -> list[_KnownUpdate]:
        """Terms that a few updates name: IRIs and literals in turn, since a tokenizer can suit just one of them.

        A predicate can have as many hits as there are updates, so it is tried only if no object will do.
        """
        iris: list[_KnownUpdate] = []
        literals: list[_KnownUpdate] = []
        predicates: list[_KnownUpdate] = []
        for snapshot, text, (_, predicate, value, _) in self._sampled_quads():
            predicates.append(_KnownUpdate(snapshot, text, Scope(predicate=predicate)))
            known = _KnownUpdate(snapshot, text, Scope(objects=frozenset([object_key(value)])))
            if words_of(known.scope):
                (literals if is_literal(value) else iris).append(known)
        in_turn = chain.from_iterable(zip_longest(iris or predicates, literals))
        return [known for known in in_turn if known is not None]

    def _sampled_quads(self) -> Iterator[tuple[Term, str, Quad]]:
        """From each operation of a few updates, its snapshot, the text of the update and one quad."""
        query = SelectQuery(("se", "u"), self._server.layout.anywhere(GraphPattern(UPDATE)))
        for row in self._server.results.some(query, _UPDATES_SAMPLED):
            if not is_valid_iri(row["se"]):
                continue
            text = text_of(row["u"])
            try:
                operations = read_update(text)
            except ValueError:
                continue
            for operation in operations:
                for quad in operation.quads[:1]:
                    yield row["se"], text, quad

    def _failure(self, trials: dict[str, Term]) -> str | None:
        """What went wrong, if the searches did not each find their snapshot."""
        branches = []
        for number, (hits, snapshot) in enumerate(trials.items()):
            branches.append(f"SELECT ({number} AS ?trial) {{ {hits} FILTER(?se = <{snapshot}>) }} LIMIT 1")
        try:
            rows = self._server.results.all(SelectQuery(("trial",), union(*branches)))
        except SourceError as error:
            return f"cannot be searched ({error})"
        passed = {text_of(row.get("trial", "")) for row in rows}
        for number, snapshot in enumerate(trials.values()):
            if str(number) not in passed:
                return f"does not find the update of <{snapshot}>"
        return None
