"""Terms and scopes as pieces of SPARQL. No term can break out of the piece that holds it."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import pyoxigraph

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import TYPED, Scope
from rdflib_timetravel._ocdm.terms import XSD_STRING, Term, is_blank, is_literal, quote, text_of

# Virtuoso takes 4,094 values in one query, and a query may repeat the list.
VALUES_PER_QUERY = 997
_COMPARISONS_PER_QUERY = 199

_SURROGATE = re.compile("[\ud800-\udfff]")
_PROV = names.GENERATED_AT.rpartition("#")[0]

#: Gives the clause that binds a variable to each of the blank nodes with these labels.
BlankNodeValues: TypeAlias = Callable[[str, Sequence[str]], str]


class GraphPattern(NamedTuple):
    """A graph pattern that has not yet been told in which graphs to match."""

    triples: str
    #: What binds some of its variables first, such as VALUES.
    values: str = ""
    #: What narrows its matches afterwards, such as FILTER.
    filters: str = ""

    def in_default_graph(self) -> str:
        return f"{self.values} {self.triples} {self.filters}"

    def in_graph(self, graph: str) -> str:
        """The pattern in a graph, which is a variable or an IRI between angle brackets."""
        return f"{self.values} GRAPH {graph} {{ {self.triples} }} {self.filters}"

    def filtered(self, clause: str) -> "GraphPattern":
        return self._replace(filters=f"{self.filters} {clause}")

    def restricted(
        self, variable: str, terms: Collection[Term] | None, blank_nodes: BlankNodeValues | None = None
    ) -> Iterator["GraphPattern"]:
        """The pattern with a variable confined to some terms, or to a few more. None is any term.

        It takes several patterns, each for a query of its own, if the terms are many or of different kinds.
        Blank nodes are left out unless there is a way to name them.
        """
        if terms is None:
            yield self
            return
        listed, compared, labels = [], [], []
        for term in sorted(terms):
            if term == TYPED:
                yield self.filtered(_is_typed(variable))
            elif _SURROGATE.search(term):  # No server can hold it.
                continue
            elif is_blank(term):
                labels.append(term.removeprefix("_:"))
            elif is_literal(term) and term.endswith('"'):  # These are two terms to Virtuoso and Blazegraph.
                text = quote(text_of(term))
                listed.append(f"{text} {text}^^<{XSD_STRING}>")
            elif is_valid_iri(term):
                listed.append(f"<{term}>")
            else:  # Jena matches language tags by case, and a malformed IRI can only be sent as a string.
                compared.append(quote(text_of(term)))
        for batch in _batches(listed):
            yield self._with_values(f"VALUES {variable} {{ {' '.join(batch)} }}")
        for batch in _batches(compared, _COMPARISONS_PER_QUERY):
            yield self.filtered(_has_any_text(variable, batch))
        if blank_nodes:
            for batch in _batches(labels):
                yield self._with_values(blank_nodes(variable, batch))

    def _with_values(self, clause: str) -> "GraphPattern":
        return self._replace(values=f"{self.values} {clause}")


def _batches(items: list[str], size: int = VALUES_PER_QUERY) -> Iterator[list[str]]:
    for start in range(0, len(items), size):
        yield items[start : start + size]


def _has_any_text(variable: str, texts: list[str]) -> str:
    # Virtuoso's IN silently misses text that is not ASCII, and its compiler fails on a bare STR(?s) = "...".
    comparisons = [f"CONCAT(STR({variable})) = {text}" for text in texts]
    return f"FILTER({_any_of(comparisons)})"


def _any_of(conditions: list[str]) -> str:
    """A balanced tree, because servers limit how deep an expression is, and a chain of || is as deep as it is long."""
    if len(conditions) == 1:
        return conditions[0]
    middle = len(conditions) // 2
    return f"({_any_of(conditions[:middle])} || {_any_of(conditions[middle:])})"


def _is_typed(variable: str) -> str:
    return f'FILTER(isLiteral({variable}) && LANG({variable}) = "" && DATATYPE({variable}) != <{XSD_STRING}>)'


def is_valid_iri(term: Term) -> bool:
    """Whether every server takes this IRI between angle brackets."""
    try:
        pyoxigraph.NamedNode(term)
    except ValueError:
        return False
    return True


def scope_patterns(scope: Scope, blank_nodes: BlankNodeValues | None = None) -> Iterator[GraphPattern]:
    """Patterns over ?s, ?p and ?o that cover a scope. ?p may be unbound if the scope has a predicate."""
    patterns: Iterator[GraphPattern]
    if scope.predicate is None:
        patterns = iter([GraphPattern("?s ?p ?o")])
    elif is_valid_iri(scope.predicate):
        patterns = iter([GraphPattern(f"?s <{scope.predicate}> ?o")])
    else:
        patterns = GraphPattern("?s ?p ?o").restricted("?p", [scope.predicate])
    # The subjects narrow a read enough. The caller checks each row against the objects.
    variable, terms = "?s", scope.subjects
    if terms is None:
        variable, terms = "?o", scope.objects
    return itertools.chain.from_iterable(each.restricted(variable, terms, blank_nodes) for each in patterns)


def without_provenance(pattern: GraphPattern, scope: Scope) -> GraphPattern:
    """Have the server drop the subjects that are named as provenance, if the scope can match many of them."""
    if scope.subjects is not None:
        return pattern
    shared_with_provenance = {None, names.TYPE, names.DESCRIPTION, names.HAS_UPDATE}
    if scope.predicate in shared_with_provenance or str(scope.predicate).startswith(_PROV):
        return pattern.filtered('FILTER(isBlank(?s) || !REGEX(STR(?s), "/prov/(se|ca|cr|pa)/[0-9]+$"))')
    return pattern
