"""Apache Jena Fuseki, in memory or on TDB2, with jena-text as its text index."""

import re
from collections.abc import Sequence
from functools import partial

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import AS_WRITTEN, BY_VALUE, Spelling
from rdflib_timetravel._ocdm.terms import XSD, Term, is_blank, is_writable, literal, quote, spell, text_of
from rdflib_timetravel._sources.sparql.dialects.dialect import Dialect
from rdflib_timetravel._sources.sparql.dialects.update_habits import StandardUpdates, UpdateHabits
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern
from rdflib_timetravel._sources.sparql.layouts import JENA_DEFAULT_GRAPH, JENA_UNION_GRAPH, JenaGraphs, Layout
from rdflib_timetravel._sources.sparql.select import Ask, Row, SelectQuery, union
from rdflib_timetravel._sources.sparql.signs import PADDED_INT, Signs
from rdflib_timetravel._sources.sparql.spellings.tdb2_literals import TDB2, respell
from rdflib_timetravel._sources.sparql.update_filter import contains_filter
from rdflib_timetravel._sources.sparql.words import OTHER_SPELLINGS, UPDATE, TextSearch, words_of

#: TDB2 keeps a decimal of more digits than this as it is written.
_DECIMAL_DIGITS = 15

# text:query stops at 10,000 hits unless it is given a limit.
_ALL_HITS = 2**31 - 1
# These are in the syntax of Lucene's regular expressions. A token with a prologue or an escape can spell a term
# without its word, and so can a piece of a token that the tokenizer split because it was too long.
_OTHER_SPELLINGS_IN_TOKENS = r"(.*[;}])?([Pp][Rr][Ee][Ff][Ii][Xx]|[Bb][Aa][Ss][Ee]).*|.*[uU]0*00[2-7].*"
_LONGEST_TOKEN = 255
_SPLIT_TOKEN = f".{{{_LONGEST_TOKEN}}}.*"
# Each expression costs a pass over all the tokens, but Lucene refuses one that is too complex.
_WORDS_PER_EXPRESSION = 4


def _values(variable: str, labels: Sequence[str]) -> str:
    """Jena reads <_:label> as the blank node that has the label."""
    for label in labels:
        if not is_writable(f"x:{label}"):
            raise SourceError(f"Fuseki has a blank node whose label cannot be put in a query: {label!r}")
    return f"VALUES {variable} {{ {' '.join(f'<_:{label}>' for label in labels)} }}"


def _hits(lucene_query: str, layout: Layout) -> str:
    # Within the union graph the index is asked once, and for all graphs even if it has a field for the graph.
    search = (
        f"?se <http://jena.apache.org/text#query> (<{names.HAS_UPDATE}> {quote(lucene_query)} {_ALL_HITS})"
    )
    # Without an index, text:query gives one row and leaves ?se unbound.
    hits = f"SELECT DISTINCT ?se {{ GRAPH <{JENA_UNION_GRAPH}> {{ {search} }} FILTER(BOUND(?se)) }}"
    return f"{{ {hits} }} {{ {layout.anywhere(GraphPattern(UPDATE))} }}"


def _search_words(scope: Scope, layout: Layout) -> str | None:
    """For an index of words, as Jena's default analyzer builds it."""
    words = words_of(scope)
    if not words:
        return None
    return _hits(" OR ".join([*words, *OTHER_SPELLINGS]), layout)


def _search_within_tokens(scope: Scope, layout: Layout) -> str | None:
    """For a whitespace tokenizer, whose tokens are whole IRIs with any punctuation that touches them."""
    words = words_of(scope)
    if not words:
        return None
    expressions = []
    for start in range(0, len(words), _WORDS_PER_EXPRESSION):
        expressions.append(f".*({'|'.join(words[start : start + _WORDS_PER_EXPRESSION])}).*")
    expressions[0] += f"|{_OTHER_SPELLINGS_IN_TOKENS}"
    return _hits(" OR ".join(f"/{expression}/" for expression in [*expressions, _SPLIT_TOKEN]), layout)


def _try_within_tokens(update: str, scope: Scope, layout: Layout) -> str | None:
    """If the index has the very token that holds a word, the search would find it. To ask for that takes no pass."""
    words = words_of(scope)
    for token in update.split():
        if len(token) < _LONGEST_TOKEN and token.isascii() and any(word in token for word in words):
            expression = re.sub(r"\W", r"\\\g<0>", token)
            return _hits(f"/{expression}/", layout)
    return _search_within_tokens(scope, layout)


class _Tdb2Updates(UpdateHabits):
    takes_direct_updates = True

    def hidden_spellings(self, value: Term) -> list[str]:
        """TDB2 shows the decimals 9, 9.0 and 9.00 alike, but deletes each only by its own spelling."""
        if not value.endswith(f"^^{XSD}decimal"):
            return []
        shown = text_of(value)
        forms = {shown.removesuffix(".0"), *[shown + "0" * zeros for zeros in range(1, _DECIMAL_DIGITS)]}
        terms = [literal(form, XSD + "decimal") for form in sorted(forms - {shown})]
        return [spell(term) for term in terms if respell(term) == value]


class _GraphsInMemory(JenaGraphs):
    """Outside TDB, `GRAPH ?g` tries every graph for each of the VALUES, and OCDM has a graph for each entity."""

    def quads(self, pattern: GraphPattern, limit: int | None) -> str:  # noqa: ARG002
        holds_data = f'isBlank(?g) || !STRENDS(STR(?g), "{names.PROVENANCE_GRAPH_END}")'
        data_graphs = f"{{ SELECT ?g {{ GRAPH ?g {{ }} FILTER({holds_data}) }} }}"
        return union(f"{data_graphs} {pattern.in_graph('?g')}", pattern.in_graph(f"<{JENA_DEFAULT_GRAPH}>"))


class Fuseki(Dialect):
    """It has no row cap. A time-out is a 503, or breaks off a reply that has begun."""

    name = "fuseki"
    atomic = True
    keeps_union_order = True
    parses_slowly = True
    blank_node_values = staticmethod(_values)
    updates: UpdateHabits = StandardUpdates()

    @classmethod
    def recognizes(cls, signs: Signs) -> bool:
        return "fuseki-request-id" in signs.headers or signs.relative == "http://server/unset-base/x"

    @classmethod
    def text_searches(cls, index: str) -> Sequence[TextSearch]:  # noqa: ARG003
        return [_search_words, _search_within_tokens]

    @classmethod
    def trial_of(cls, search: TextSearch, update: str) -> TextSearch:
        if search is _search_within_tokens:
            return partial(_try_within_tokens, update)
        return search

    def __init__(self) -> None:
        self._spelling = BY_VALUE  # That is for a store that is empty, or is TDB1.

    def layout(self, signs: Signs, ask: Ask) -> Layout:
        """One sign shows how it stores data, which decides both its layout and its spelling."""
        # TDB hands back even a query's own constant as it would store it, once a triple has matched beside it.
        matched = signs.matched_integer
        if not matched:
            constant = GraphPattern("?s ?p ?o", values=f"BIND({spell(PADDED_INT)} AS ?matched)")
            branches = [constant.in_graph("?g"), constant.in_graph(f"<{JENA_DEFAULT_GRAPH}>")]
            for row in ask(SelectQuery(("matched",), f"SELECT ?matched {{ {union(*branches)} }} LIMIT 1")):
                matched = row["matched"]
        self.is_settled = bool(matched)
        if matched == PADDED_INT:
            self._spelling = AS_WRITTEN
            return _GraphsInMemory()
        if matched == literal("1", XSD + "int"):
            self._spelling = TDB2
            self.updates = _Tdb2Updates()
        return JenaGraphs()

    def update_filter(self, scope: Scope) -> str:
        return contains_filter(scope)

    def spelling(self, signs: Signs, ask: Ask) -> Spelling:  # noqa: ARG002
        return self._spelling

    def select_quads(self, where: str) -> SelectQuery:
        # Each reply numbers its blank nodes afresh, but STR gives a blank node's own label.
        bindings = [where]
        for name in ("s", "o", "g"):
            # The last operand is unbound, so a row has the column only if it has the blank node.
            label = f"IF(BOUND(?{name}) && isBlank(?{name}), STR(?{name}), ?unbound)"
            bindings.append(f"BIND({label} AS ?{name}_label)")
        return SelectQuery(("s", "p", "o", "g", "s_label", "o_label", "g_label"), " ".join(bindings))

    def mend(self, row: Row) -> None:
        for name in ("s", "o", "g"):
            label = text_of(row.get(f"{name}_label", ""))
            if is_blank(label):
                row[name] = label

    def needs_mending(self, term: Term) -> bool:
        return is_blank(term)
