"""Filters that let a server pass only the updates, bound to ?u, that may touch a scope.

They pass a superset: every update that spells the scope's terms plainly, every update that could spell them in
another way, and every update that is plainly broken. The regular expressions keep to the syntax that XPath, Java,
PCRE and Rust share. They repeat no group, since that overflows a backtracking engine's stack on a long update.
"""

import re
from collections.abc import Iterable

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import quote

_NAMESPACE = re.compile(r"^.*[/#](?=.{3})")
_SPECIAL = re.compile(r"[.\\?*+{}()\[\]^$|]")

_UNUSUAL = (
    r'[Ff][Ii][Xx][^"<>#]*[<#]',  # PREFIX
    r"[Bb][Aa][Ss][Ee]\s*[<#]",
    r"\\[uU]0*00[2-7]",  # An escaped ASCII character.
    r"WHERE\s*\{",
    r"[ {.>]_:",  # A blank node.
)
# Any update that can spell a term in another way holds one of these: as it is, or once it is in lower case.
# None has an "i", since Java in a Turkish locale turns "I" into another letter.
_UNUSUAL_TEXTS = ("WHERE", "_:")
_UNUSUAL_IN_LOWER_CASE = ("pref", "base", "\\u")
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
    """The plain filter behind a looser one with no regular expression, for Java's engine.

    That engine tries every branch of an expression at every character, which is many times slower than CONTAINS.
    """
    groups = scope.needles()
    if not groups or f"<{names.TYPE}>" in groups[-1] or len(groups[-1]) > _MOST_CONTAINS:
        return plain_filter(scope)
    signs = [f"CONTAINS(STR(?u), {quote(needle)})" for needle in [*groups[-1], *_UNUSUAL_TEXTS]]
    signs.append('!(STRENDS(STR(?u), "} }") || STRENDS(STR(?u), "}}"))')
    signs += [f"CONTAINS(?lower, {quote(text)})" for text in _UNUSUAL_IN_LOWER_CASE]
    return f"BIND(LCASE(STR(?u)) AS ?lower) FILTER(IF({' || '.join(signs)}, {_conditions(scope)}, false))"
