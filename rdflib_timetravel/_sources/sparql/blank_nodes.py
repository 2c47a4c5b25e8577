"""An endpoint's blank nodes.

Standard SPARQL cannot ask for a blank node by its label, and some servers label them afresh in each reply. Where a
server has a way of its own, `Labels` turns its labels into ours and back. Where its labels last, `Routes` reaches
a blank node from the IRI that it hangs from. Elsewhere the first read that meets a blank node fetches every quad that
has one into a `BlankNodeTable`, and later reads use that.
"""

import hashlib
import re
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from rdflib_timetravel._ocdm.scope import Scope, object_key
from rdflib_timetravel._ocdm.terms import Quad, Term, is_blank
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern, is_valid_iri

_COUNTED_LABEL = re.compile(r"_:[br]?[0-9]+")
_LONGEST_ROUTE = 32
_MOST_ROUTES = 100_000


def has_lasting_labels(quads: Iterable[Quad]) -> bool:
    """Whether the labels look like the store's own, rather than a count from the top of the reply."""
    return not any(_COUNTED_LABEL.fullmatch(term) for quad in quads for term in quad)


def shapes(quads: Iterable[Quad]) -> Counter[tuple[Term, ...]]:
    """The quads without their labels, so that those of two replies can be compared."""
    return Counter(tuple("_:" if is_blank(term) else term for term in quad) for quad in quads)


class Labels:
    """Translates between a server's labels and ours, which are valid in any syntax and this source's own."""

    def __init__(self, prefix: str) -> None:
        self._prefix = f"_:{prefix}"

    def ours(self, quad: Quad) -> Quad:
        subject, predicate, value, graph = quad
        return self._our_term(subject), predicate, self._our_term(value), self._our_term(graph)

    def theirs(self, scope: Scope) -> Scope:
        """The scope in the server's labels. A blank node that did not come from this source is left out."""
        return Scope(self._their_terms(scope.subjects), scope.predicate, self._their_terms(scope.objects))

    def _our_term(self, term: Term) -> Term:
        if not is_blank(term):
            return term
        return self._prefix + term.removeprefix("_:").encode().hex()

    def _their_terms(self, terms: frozenset[Term] | None) -> frozenset[Term] | None:
        if terms is None:
            return None
        translated = set()
        for term in terms:
            if not is_blank(term):
                translated.add(term)
            elif term.startswith(self._prefix):
                try:
                    translated.add("_:" + bytes.fromhex(term.removeprefix(self._prefix)).decode())
                except ValueError:
                    continue
        return frozenset(translated)


class _Route(NamedTuple):
    start: Term
    predicates: tuple[Term, ...]


class Routes:
    """For blank nodes that have been seen as objects, a way there from an IRI. They have the server's labels."""

    def __init__(self) -> None:
        self._routes: dict[Term, _Route] = {}

    def note(self, quads: Iterable[Quad]) -> None:
        if len(self._routes) > _MOST_ROUTES:
            self._routes = {}
        for subject, predicate, value, _ in quads:
            if not (is_blank(value) and is_valid_iri(predicate)):
                continue
            route = self._routes.get(subject)
            if is_valid_iri(subject):
                self._routes[value] = _Route(subject, (predicate,))
            elif route and len(route.predicates) < _LONGEST_ROUTE:
                self._routes.setdefault(value, _Route(route.start, (*route.predicates, predicate)))

    def patterns(self, nodes: Iterable[Term]) -> list[GraphPattern] | None:
        """Patterns over ?s, ?p and ?o for at least these subjects; None if one of them has no route."""
        starts: dict[tuple[Term, ...], set[Term]] = defaultdict(set)
        for node in nodes:
            route = self._routes.get(node)
            if route is None:
                return None
            starts[route.predicates].add(route.start)
        patterns = []
        for predicates, iris in starts.items():
            path = "/".join(f"<{predicate}>" for predicate in predicates)
            for steps in GraphPattern(f"?start {path} ?s .").restricted("?start", iris):
                patterns.append(GraphPattern("?s ?p ?o", steps.in_default_graph(), "FILTER(isBlank(?s))"))
        return patterns


def with_hashed_labels(quads: Collection[Quad], prefix: str) -> Iterator[Quad]:
    """All of a store's quads with a blank node, under labels that are valid in any syntax and this source's own."""
    salt = hashlib.sha256()
    if not has_lasting_labels(quads):
        # A label that is only a count may mean another node once the store has changed.
        salt.update(repr(sorted(quads)).encode(errors="replace"))

    def hashed(term: Term) -> Term:
        if not is_blank(term):
            return term
        digest = salt.copy()
        digest.update(term.encode())
        return f"_:{prefix}{digest.hexdigest()[:24]}"

    for subject, predicate, value, graph in quads:
        yield hashed(subject), predicate, hashed(value), hashed(graph)


class BlankNodeTable:
    """Every quad with a blank node, under our labels."""

    def __init__(self, quads: Iterable[Quad]) -> None:
        self.read_at = time.monotonic()
        self._quads = list(quads)
        self._by_subject: dict[Term, list[Quad]] = defaultdict(list)
        self._by_object: dict[Term, list[Quad]] = defaultdict(list)
        for quad in self._quads:
            subject, _, value, _ = quad
            self._by_subject[subject].append(quad)
            self._by_object[object_key(value)].append(quad)

    def within(self, scope: Scope) -> list[Quad]:
        candidates: list[Quad] = []
        if scope.subjects is not None:
            for subject in scope.subjects:
                candidates += self._by_subject.get(subject, ())
        elif scope.objects is not None:
            for value in scope.objects:
                candidates += self._by_object.get(value, ())
        else:
            candidates = self._quads
        return list(filter(scope.admits, candidates))
