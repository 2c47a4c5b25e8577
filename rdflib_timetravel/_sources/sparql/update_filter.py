"""Filters that let a server pass only the updates, bound to ?u, that may touch a scope.

They pass a superset: every update that spells the scope's terms plainly, every update that could spell them in
another way, and every update that is plainly broken. The regular expressions keep to the syntax that XPath, Java,
PCRE and Rust share. They repeat no group, since that overflows a backtracking engine's stack on a long update.
"""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import quote

_NAMESPACE = re.compile(r"^.*[/#](?=.{3})")
_SPECIAL = re.compile(r"[.\\?*+{}()\[\]^$|]")


class _Unusual(NamedTuple):
    """Something in an update that lets it name a term without spelling it."""

    expression: str
    #: Any update that has it holds this text, once it is in lower case. None has an "i", since Java in a
    #: Turkish locale turns "I" into another letter.
    sign: str


_UNUSUAL_KINDS = (
    _Unusual(r'[Ff][Ii][Xx][^"<>#]*[<#]', "pref"),
    _Unusual(r"[Bb][Aa][Ss][Ee]\s*[<#]", "base"),
    _Unusual(r"\\[uU]0*00[2-7]", "\\u"),  # An escaped ASCII character.
    _Unusual(r"WHERE\s*\{", "where"),
    _Unusual(r"[ {.>]_:", "_:"),  # A blank node.
)
_UNUSUAL = [kind.expression for kind in _UNUSUAL_KINDS]
_MOST_CONTAINS = 20
# The end of an update that is cut off, is empty, or is not a DATA operation.
_BAD_ENDING = r"([^};\s]|\{[^{}]*\{[^{}]*\}|^)\s*$"
# rdf:type can be spelt as the keyword "a".
_TYPE_KEYWORD = r"[>;]\s*(a[^A-Za-z]|#)"


def _any_of(texts: Iterable[str], *expressions: str) -> str:
    escaped = [_SPECIAL.sub(r"\\\g<0>", text) for text in texts]
    return "|".join([*escaped, *expressions])


def _conditions(scope: Scope) -> str:
    conditions = []
    for needles in scope.needles():
        expressions = [*_UNUSUAL, _BAD_ENDING]
        if f"<{names.TYPE}>" in needles:
            expressions.append(_TYPE_KEYWORD)
        conditions.append(f"REGEX(STR(?u), {quote(_any_of(needles, *expressions))})")
    return " && ".join(conditions)


def plain_filter(scope: Scope) -> str:
    """One regular expression for the predicate and one for the objects. Every server can run it."""
    conditions = _conditions(scope)
    if not conditions:
        return ""
    return f"FILTER({conditions})"


def two_pass_filter(scope: Scope) -> str:
    """The plain filter behind a looser and quicker one, for Rust's engine.

    That engine skips ahead to rare words, but steps through every character if the expression has a branch that
    ends in $. So the words are looked for alone, and the text from the first of them on is replaced by "!". One
    look at the end of the text then finds both the updates that had a word and those that end badly.
    """
    groups = scope.needles()
    if not groups or f"<{names.TYPE}>" in groups[-1]:
        return plain_filter(scope)
    words = [_NAMESPACE.sub("", needle) for needle in groups[-1]]
    from_first_word = quote(f"({_any_of(words, *_UNUSUAL)})[\\s\\S]*")
    first_pass = f'REGEX(REPLACE(STR(?u), {from_first_word}, "!"), {quote(_BAD_ENDING)})'
    # Oxigraph runs the operands of && in any order, so IF keeps the quick test first.
    return f"FILTER(IF({first_pass}, {_conditions(scope)}, false))"


def contains_filter(scope: Scope) -> str:
    """The plain filter with CONTAINS wherever that can serve, for Java's engine.

    That engine tries every branch of an expression at every character, which is many times slower than CONTAINS.
    So each branch runs alone, and only on the updates that hold its sign.
    """
    groups = scope.needles()
    if not groups or len(groups[-1]) > _MOST_CONTAINS:
        return plain_filter(scope)

    # The objects go first, since they rule out more updates than the predicate does.
    tests = [" && ".join(_contains_any(needles) for needles in reversed(groups))]
    # Blazegraph evaluates both sides of &&, so it takes an IF to spare it a regular expression.
    for kind in _UNUSUAL_KINDS:
        tests.append(
            f"IF(CONTAINS(?lower, {quote(kind.sign)}), REGEX(?text, {quote(kind.expression)}), false)"
        )
    ends_well = 'STRENDS(?text, "} }") || STRENDS(?text, "}}")'
    tests.append(f"IF({ends_well}, false, REGEX(?text, {quote(_BAD_ENDING)}))")

    # Without IF, an optimizer may turn each operand of || into a scan of its own.
    passes = f"IF({' || '.join(f'({test})' for test in tests)}, true, false)"
    return f"BIND(STR(?u) AS ?text) BIND(LCASE(?text) AS ?lower) FILTER({passes})"


def _contains_any(needles: Collection[str]) -> str:
    tests = [f"CONTAINS(?text, {quote(needle)})" for needle in needles]
    if f"<{names.TYPE}>" in needles:
        tests.append(f"REGEX(?text, {quote(_TYPE_KEYWORD)})")
    return f"({' || '.join(tests)})"
