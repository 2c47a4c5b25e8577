"""The SPARQL updates that a recorder sends. Every term goes through `spell`, so text stays text."""

import random
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import (
    XSD_STRING,
    Quad,
    Term,
    is_typed,
    quote,
    spell,
    spell_quad,
    split_literal,
)
from rdflib_timetravel._ocdm.vocabulary import HAS_UPDATE, PROVENANCE_GRAPH_END
from rdflib_timetravel._sources.sparql.connection import Connection, UpdateRejectedError, UpdateUnknownError
from rdflib_timetravel._sources.sparql.dialects.update_habits import UpdateHabits
from rdflib_timetravel._sources.sparql.sparql_source import SparqlSource

_GATEWAY_ERRORS = (502, 503, 504)
_NOT_FOR_UPDATES = (400, 404, 405, 415)
_DEADLOCK_TRIES = 8
#: Virtuoso refuses a text of more than about 8,000 bytes in VALUES, though not in a filter.
_LONGEST_IN_VALUES = 1500


def may_be_running(error: Exception) -> bool:
    """Whether the server may still be at work on the update that ended in this error."""
    if not isinstance(error, UpdateUnknownError):
        return False
    return error.reply is None or error.reply.status in _GATEWAY_ERRORS


def quad_block(quads: Iterable[Quad], spell_object: Callable[[Term], str] = spell) -> str:
    """Quads as they stand between the braces of an update. Pass `str` for objects that are spelt already."""
    triples: dict[Term, list[str]] = defaultdict(list)
    for subject, predicate, value, graph in quads:
        triples[graph].append(f"{spell(subject)} {spell(predicate)} {spell_object(value)} .")
    blocks = []
    for graph, its_triples in triples.items():
        text = " ".join(its_triples)
        blocks.append(f"GRAPH {spell(graph)} {{ {text} }}" if graph else text)
    return "\n".join(blocks)


class Updater:
    """Writes to one endpoint, and reads it through `source`.

    With `typed_strings`, each plain string that it adds to the data is written as an xsd:string.
    """

    def __init__(self, connection: Connection, *, typed_strings: bool = False) -> None:
        self._typed_strings = typed_strings
        self.connection = connection
        self.source = SparqlSource(connection, "", None, 0, "e")

    @property
    def habits(self) -> UpdateHabits:
        return self.source.server.dialect.updates

    def unrelated_urls(self) -> SourceError:
        return self.connection.fail(
            "does not show what was sent to its update URL: check that the two URLs belong to one store"
        )

    def send_harmless(self, update: str) -> None:
        """Send an update that any server would take, so that a refusal points to a wrong URL."""
        try:
            self.send(update)
        except UpdateRejectedError as error:
            is_misdirected = error.reply is not None and error.reply.status in _NOT_FOR_UPDATES
            if is_misdirected and not self.connection.has_update_url:
                raise SourceError(
                    f"{error}. If it takes updates at another URL, give that as update_url (--update-url)"
                ) from error
            raise

    def doubtful(self, removed: Iterable[Quad]) -> set[Quad]:
        """The quads that the server might keep, with no error, when it is told to delete them."""
        habits = self.habits
        return {(s, p, value, g) for s, p, value, g in removed if not habits.deletes_reliably(value)}

    def undeleted(self, removed: Iterable[Quad]) -> SourceError | None:
        """The error to report if the server still holds any of the quads that it was told to delete."""
        doubtful = self.doubtful(removed)
        if not doubtful:
            return None
        subjects = frozenset(subject for subject, _, _, _ in doubtful)
        kept = doubtful.intersection(self.source.data(Scope(subjects)) or ())
        if not kept:
            return None
        return self.connection.fail(f"does not delete {spell_quad(min(kept))[:300]!r} when it is told to")

    def operation(self, removed: Sequence[Quad], added: Sequence[Quad], guard: Quad | None) -> str:
        """One operation, which does nothing unless the store holds `guard`.

        Servers that do not make a whole request atomic still do so for each operation in it.
        """
        insertions = self._insertions(added)
        if guard is None and not removed and insertions == quad_block(added):
            return f"INSERT DATA {{ {insertions} }}"
        where = quad_block([guard] if guard else [])
        clauses = []
        if removed:
            deletions, matches = self._deletions(removed)
            clauses.append(f"DELETE {{ {deletions} }}")
            where += matches
        if added:
            clauses.append(f"INSERT {{ {insertions} }}")
        return "\n".join([*clauses, f"WHERE {{ {where} }}"])

    def _insertions(self, quads: Iterable[Quad]) -> str:
        """The template that inserts some quads."""
        habits = self.habits
        spelt = []
        for subject, predicate, value, graph in quads:
            spelling = habits.insertion(value)
            if self._typed_strings and value.endswith('"') and not graph.endswith(PROVENANCE_GRAPH_END):
                spelling += f"^^<{XSD_STRING}>"
            spelt.append((subject, predicate, spelling, graph))
        return quad_block(spelt, spell_object=str)

    def _deletions(self, quads: Iterable[Quad]) -> tuple[str, str]:
        """The template that deletes some quads, and the pattern that binds its variables, if it has any."""
        habits = self.habits
        named, others = [], []
        for quad in quads:
            subject, predicate, value, graph = quad
            # Our own records are deleted in the spelling that we gave them. An update may be another writer's.
            if graph.endswith(PROVENANCE_GRAPH_END) and not is_typed(value) and predicate != HAS_UPDATE:
                named.append((subject, predicate, spell(value), graph))
            elif habits.deletes_by_constant(value):
                for spelling in [spell(value), *habits.hidden_spellings(value)]:
                    named.append((subject, predicate, spelling, graph or habits.default_graph))
            else:
                others.append(quad)
        template = quad_block(named, spell_object=str)
        if not others:
            return template, ""
        return f"{template} GRAPH ?g {{ ?s ?p ?o }}", _matches_by_text(others)

    def send(self, update: str) -> None:
        """Send an update. It is sent again only if the server says that it took the first one back."""
        habits = self.habits
        update = self.source.server.dialect.adapt(update)
        for attempt in range(1, _DEADLOCK_TRIES + 1):
            try:
                self.connection.update(update, direct=habits.takes_direct_updates)
            except (UpdateRejectedError, UpdateUnknownError) as error:
                is_deadlock = error.reply is not None and habits.is_deadlock(error.reply.body)
                if not is_deadlock or attempt == _DEADLOCK_TRIES:
                    raise
                time.sleep(random.uniform(0, 0.01 * attempt))
            else:
                return


def _matches_by_text(quads: Iterable[Quad]) -> str:
    """An optional pattern that binds ?g, ?s, ?p and ?o to the stored quads that are shown as these."""
    rows = []
    tests = ["(?long = 0 && STR(?o) = ?text)"]
    for subject, predicate, value, graph in quads:
        lexical, datatype, _ = split_literal(value)
        text = quote(lexical)
        number = 0
        if len(lexical) > _LONGEST_IN_VALUES:
            number = len(tests)
            tests.append(f"(?long = {number} && STR(?o) = {text})")
            text = '""'
        rows.append(
            f"({spell(graph)} {spell(subject)} {spell(predicate)} {text} {number} {spell(datatype or XSD_STRING)})"
        )
    return (
        f" OPTIONAL {{ VALUES (?g ?s ?p ?text ?long ?type) {{ {' '.join(rows)} }} GRAPH ?g {{ ?s ?p ?o }}"
        f" FILTER({_any_of(tests)} && DATATYPE(?o) = ?type) }}"
    )


def _any_of(tests: Sequence[str]) -> str:
    """A disjunction as a balanced tree, since a parser can overflow on a long chain."""
    if len(tests) == 1:
        return tests[0]
    half = len(tests) // 2
    return f"({_any_of(tests[:half])} || {_any_of(tests[half:])})"
