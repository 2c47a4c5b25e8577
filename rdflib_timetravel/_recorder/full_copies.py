"""The difference between the store and a new full copy of its data."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import Any

import rdflib
from rdflib.plugins.stores.sparqlstore import SPARQLStore

from rdflib_timetravel._errors import SourceError, UsageError
from rdflib_timetravel._files.file_reader import FileReader
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, Term, by_subject, has_blank, is_blank
from rdflib_timetravel._recorder.records import EarlierRead, Proposal
from rdflib_timetravel._recorder.skolemizing import refuse_stored_blank_node, skolemize
from rdflib_timetravel._recorder.spellings import QuadIndex, Speller
from rdflib_timetravel._recorder.spool import Spool, batches
from rdflib_timetravel._recorder.targets.target import Target
from rdflib_timetravel._sources.rdflib_store import match_rdflib
from rdflib_timetravel._sources.resolve import is_url, open_source
from rdflib_timetravel._sources.source import Source

_PAGE = 20_000


class _Copy:
    """A copy's quads in a temporary database, so that they can be read by subject in bounded memory."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("")
        self._database.executescript(
            "CREATE TABLE quads (s TEXT, p TEXT, o TEXT, g TEXT, PRIMARY KEY (s, p, o, g)) WITHOUT ROWID;"
            "CREATE TABLE other_subjects (s TEXT PRIMARY KEY) WITHOUT ROWID;"
        )

    def close(self) -> None:
        self._database.close()

    def add(self, quads: Iterable[Quad]) -> None:
        self._database.executemany("INSERT OR IGNORE INTO quads VALUES (?, ?, ?, ?)", quads)

    def remove(self, quad: Quad) -> bool:
        """Returns whether the quad was there."""
        deletion = self._database.execute("DELETE FROM quads WHERE (s, p, o, g) = (?, ?, ?, ?)", quad)
        return deletion.rowcount > 0

    def is_empty(self) -> bool:
        return self._database.execute("SELECT 1 FROM quads").fetchone() is None

    def subjects_with(self, others: Iterable[Term]) -> Iterator[Term]:
        """The copy's subjects and some others, once each."""
        self._database.executemany("INSERT OR IGNORE INTO other_subjects VALUES (?)", zip(others))
        for (subject,) in self._database.execute("SELECT s FROM quads UNION SELECT s FROM other_subjects"):
            yield subject

    def quads_of(self, subject: Term) -> set[Quad]:
        return set(self._database.execute("SELECT s, p, o, g FROM quads WHERE s = ?", [subject]))


def differences(
    target: Target, given: object, graph: Term, contexts: LocalContexts, *, allow_empty: bool
) -> Spool[Proposal]:
    """A proposal for each entity that the copy has otherwise than the store."""
    speller = Speller(target.spelling())
    try:
        with closing(_Copy()) as copy:
            _load(copy, _quads_of(given, contexts), graph, speller)
            if copy.is_empty() and not allow_empty:
                raise UsageError(
                    "the copy is empty, so recording it would delete all the data; "
                    "if that is meant, pass allow_empty=True (--allow-empty)"
                )
            return _compare(copy, target.data(), speller, is_respelt=isinstance(given, rdflib.Graph))
    except UnicodeEncodeError as error:
        raise UsageError(f"the copy holds text that is not Unicode: {error}") from None
    except sqlite3.Error as error:
        raise SourceError(f"cannot keep the copy in a temporary file: {error}") from None


def _quads_of(given: object, contexts: LocalContexts) -> Iterator[Quad]:
    items: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if items and all(isinstance(item, str | os.PathLike) and item and not is_url(item) for item in items):
        yield from chain.from_iterable(FileReader(items, contexts).batches())
    elif isinstance(given, rdflib.Graph) and not isinstance(given.store, SPARQLStore):
        yield from match_rdflib(given, (None, None, None))
    else:
        source = open_source(given, contexts, float("inf"))
        for subjects in batches(source.subjects(Scope(), _PAGE)):
            yield from source.data(Scope(frozenset(subjects))) or ()


def _load(copy: _Copy, quads: Iterable[Quad], default_graph: Term, speller: Speller) -> None:
    # A blank node's IRI depends on all the quads around it, so those quads wait until the end.
    blank = set()
    for batch in batches(quads):
        named = []
        for subject, predicate, value, graph in batch:
            quad = speller.stored((subject, predicate, value, graph or default_graph))
            if names.is_provenance(quad):
                continue
            if has_blank(quad):
                blank.add(quad)
            else:
                named.append(quad)
        copy.add(named)
    copy.add(skolemize(blank).quads)


def _compare(copy: _Copy, data: Source, speller: Speller, *, is_respelt: bool) -> Spool[Proposal]:
    """`is_respelt` says that rdflib has spelt the copy's literals, so that each may stand for several."""
    subjects: Spool[Term] = Spool()
    for subject in copy.subjects_with(data.subjects(Scope(), _PAGE)):
        subjects.append(subject)

    # The store's own blank nodes cannot be changed. They can stay if the copy has the same structures.
    stored: Spool[tuple[Term, set[Quad]]] = Spool()
    blank: list[Quad] = []
    for batch in batches(subjects):
        found = by_subject(data.data(Scope(frozenset(batch))) or ())
        for subject in batch:
            blank += filter(has_blank, found[subject])
            if not is_blank(subject):
                stored.append((subject, found[subject]))
    for quad, skolemized in zip(blank, skolemize(blank).quads, strict=True):
        if not copy.remove(skolemized):
            refuse_stored_blank_node(quad)

    proposals: Spool[Proposal] = Spool()
    for entity, present in stored:
        wanted = copy.quads_of(entity)
        removed = {quad for quad in present - wanted if not has_blank(quad)}
        added = wanted - present
        if removed and is_respelt:
            _cancel_respellings(removed, added, wanted, speller)
        elif removed and not speller.is_exact:
            _cancel_respellings(removed, added, list(added), speller)
        if removed or added:
            proposals.append(Proposal(entity, removed, added, readings=[EarlierRead(Scope(), present)]))
    return proposals


def _cancel_respellings(
    removed: set[Quad], added: set[Quad], wanted: Iterable[Quad], speller: Speller
) -> None:
    """Leave a stored quad as it is if it is one of the wanted quads in another spelling."""
    index = QuadIndex(speller, removed)
    for quad in wanted:
        _, _, _, graph = quad
        if same := {(s, p, o, g) for s, p, o, g in index.same_triple(quad) if g == graph}:
            removed -= same
            added.discard(quad)
