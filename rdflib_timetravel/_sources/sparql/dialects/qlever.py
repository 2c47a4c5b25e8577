"""QLever. This dialect was written from QLever's source, and has not been run against the server.

QLever evaluates EXISTS without the outer bindings, so one in a query would read the whole store. Only the sample
in `signs.default_shows_named` has one, and this dialect never asks for that.
"""

from collections.abc import Sequence

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import XSD, literal, quote
from rdflib_timetravel._sources.sparql.dialects.dialect import Dialect
from rdflib_timetravel._sources.sparql.dialects.update_habits import UpdateHabits
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern, is_valid_iri
from rdflib_timetravel._sources.sparql.layouts import DefaultUnderAName, Layout
from rdflib_timetravel._sources.sparql.select import Ask, union
from rdflib_timetravel._sources.sparql.signs import Signs
from rdflib_timetravel._sources.sparql.words import UPDATE, TextSearch, words_of

_BUILT_IN = "http://qlever.cs.uni-freiburg.de/builtin-functions/"
_HAS_WORD = f"<{_BUILT_IN}has-word>"


def _search_terms(scope: Scope, layout: Layout) -> str | None:
    """For a store that time-agnostic-library set up. It links each snapshot to the IRIs in its update."""
    if scope.objects and all(map(is_valid_iri, scope.objects)):
        tokens = [f"object|{iri}" for iri in sorted(scope.objects)]
    elif scope.predicate:
        tokens = [f"predicate|{scope.predicate}"]
    else:
        return None
    values = f"VALUES ?token {{ {' '.join(map(quote, tokens))} }}"
    return f"{values} ?se {_HAS_WORD} ?token . {layout.anywhere(GraphPattern(UPDATE))}"


def _search_words(scope: Scope, layout: Layout) -> str | None:
    """For an index built with --add-has-word-triples. It links each literal to its words, in lower case."""
    words = words_of(scope)
    if not words:
        return None
    branches = [f"?u {_HAS_WORD} {quote(word.lower())}" for word in [*words, "prefix", "base"]]
    # A word that holds an escaped ASCII character is split there, and its second part starts with the escape.
    branches.append(f'?u {_HAS_WORD} ?word FILTER(REGEX(?word, "^u00"))')
    hits = f"SELECT DISTINCT ?u {{ {union(*branches)} }}"
    return f"{{ {hits} }} {layout.anywhere(GraphPattern(UPDATE))}"


class _QleverUpdates(UpdateHabits):
    takes_direct_updates = True  # It refuses a form if the URL has parameters, such as its access token.


class QLever(Dialect):
    """A time-out is a 429, and an error after the reply has begun leaves it unreadable as JSON."""

    name = "qlever"
    atomic = True
    outlines = False  # It narrows a scan to a graph only if the graph is a constant.
    updates = _QleverUpdates()

    @classmethod
    def recognizes(cls, signs: Signs) -> bool:
        # It hands back every integer as an xsd:int, and every finite double as an xsd:decimal.
        return signs.integer == literal("1", XSD + "int") and signs.double.endswith(f"^^{XSD}decimal")

    @classmethod
    def text_searches(cls, index: str) -> Sequence[TextSearch]:  # noqa: ARG003
        return [_search_terms, _search_words]

    @classmethod
    def indexed_updates(cls, search: TextSearch, layout: Layout) -> str:
        # An update to the store adds no words, so QLever's own index lacks every commit since it was built.
        if search is _search_terms:
            return f"?se {_HAS_WORD} ?token"
        return f'?u {_HAS_WORD} "data" . {layout.anywhere(GraphPattern(UPDATE))}'

    def layout(self, signs: Signs, ask: Ask) -> Layout:  # noqa: ARG002
        return DefaultUnderAName(f"{_BUILT_IN}default-graph")
