"""Terms and text searches as pieces of SPARQL. No term can break out of the piece that holds it."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import pyoxigraph

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import TYPED, Scope
from rdflib_timetravel._ocdm.terms import XSD_STRING, Term, is_blank, is_literal, quote, text_of

# Virtuoso takes 4,094, and a query may repeat the list. Batch sizes are never round, because a
# reply with a round number of rows costs a second request to show that it was not capped.
VALUES_PER_QUERY = 997

_SURROGATE = re.compile("[\ud800-\udfff]")
_NAMESPACE = re.compile(r"^.*[/#](?=.{3})")
_SPECIAL = re.compile(r"[.\\?*+{}()\[\]^$|]")
# Updates that a search for a term's plain spelling would miss, or that are plainly broken. These
# keep to the syntax common to XPath, Java, PCRE and Rust, and repeat no group: that would overflow
# the stack of a backtracking engine on a long update.
_UNUSUAL = (
    r'[Ff][Ii][Xx][^"<>#]*[<#]',  # PREFIX
    r"[Bb][Aa][Ss][Ee]\s*[<#]",
    r"\\[uU]0*00[2-7]",  # an escaped ASCII character
    r"WHERE\s*\{",
    r"[ {.>]_:",  # a blank node
)
_BAD_ENDING = r"([^};\s]|\{[^{}]*\{[^{}]*\}|^)\s*$"  # cut off, empty, or no DATA operation
_TYPE_KEYWORD = r"[>;]\s*(a[^A-Za-z]|#)"


class Restriction(NamedTuple):
    """Confines a variable to some terms, or a few more: `values` precedes a pattern, `test` follows it."""

    values: str = ""
    test: str = ""


def is_valid_iri(term: Term) -> bool:
    """Whether every server takes this IRI between angle brackets."""
    try:
        pyoxigraph.NamedNode(term)
    except ValueError:
        return False
    return True


def restrictions(variable: str, terms: Collection[Term] | None) -> Iterator[Restriction]:
    """As many restrictions as it takes to cover the terms, one for each query. Blank nodes are left out."""
    if terms is None:
        yield Restriction()
        return
    listed, compared = [], []
    for term in sorted(terms):
        if term == TYPED:
            yield Restriction(
                test=f'FILTER(isLiteral({variable}) && LANG({variable}) = "" && DATATYPE({variable}) != <{XSD_STRING}>)'
            )
        elif is_blank(term) or _SURROGATE.search(term):
            continue
        elif is_literal(term) and term.endswith('"'):  # two terms to Virtuoso and Blazegraph
            listed.append(f"{quote(text_of(term))} {quote(text_of(term))}^^<{XSD_STRING}>")
        elif is_valid_iri(term):
            listed.append(f"<{term}>")
        else:  # Jena matches language tags by case, and a malformed IRI can only be sent as a string
            compared.append(quote(text_of(term)))
    for start in range(0, len(listed), VALUES_PER_QUERY):
        yield Restriction(
            values=f"VALUES {variable} {{ {' '.join(listed[start : start + VALUES_PER_QUERY])} }}"
        )
    for start in range(0, len(compared), VALUES_PER_QUERY):
        yield Restriction(
            test=f"FILTER(STR({variable}) IN ({', '.join(compared[start : start + VALUES_PER_QUERY])}))"
        )


def triple_patterns(scope: Scope) -> Iterator[tuple[str, str, str]]:
    """A scope as (values, triple, tests), once for each query. ?p is unbound if the scope fixes it."""
    if scope.predicate is not None and is_valid_iri(scope.predicate):
        triple, predicates = f"?s <{scope.predicate}> ?o", [Restriction()]
    else:
        triple = "?s ?p ?o"
        predicates = list(restrictions("?p", None if scope.predicate is None else [scope.predicate]))
    for s in restrictions("?s", scope.subjects):
        for o in restrictions("?o", scope.objects if scope.subjects is None else None):
            for p in predicates:
                yield f"{s.values} {o.values}", triple, f"{s.test} {p.test} {o.test}"


def _any_of(needles: Iterable[str], *patterns: str) -> str:
    return "|".join([*[_SPECIAL.sub(r"\\\g<0>", needle) for needle in needles], *patterns])


def update_test(scope: Scope, *, sieve: bool) -> str:
    """A filter on ?u that passes every update to the scope, however it is spelt."""
    groups, tests = scope.needles(), []
    if sieve and groups and f"<{names.TYPE}>" not in groups[-1]:
        # The same test, looser and quicker: a regex engine can leap to rare words, but must step through
        # every character for a pattern that ends in $. So a find is turned into a bad ending.
        words = [_NAMESPACE.sub("", needle) for needle in groups[-1]]
        found = quote(f"({_any_of(words, *_UNUSUAL)})[\\s\\S]*")
        tests.append(f'REGEX(REPLACE(STR(?u), {found}, "!"), {quote(_BAD_ENDING)})')
    for group in groups:
        keyword = [_TYPE_KEYWORD] if f"<{names.TYPE}>" in group else []
        tests.append(f"REGEX(STR(?u), {quote(_any_of(group, *keyword, *_UNUSUAL, _BAD_ENDING))})")
    if sieve and len(tests) > 1:  # Oxigraph runs the operands of && in any order
        return f"FILTER(IF({tests[0]}, {' && '.join(tests[1:])}, false))"
    return f"FILTER({' && '.join(tests)})" if tests else ""
