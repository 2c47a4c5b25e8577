"""The words by which a text index can find the updates to a scope."""

import re
from collections.abc import Callable
from typing import TypeAlias

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import TYPED, Scope
from rdflib_timetravel._ocdm.terms import Term, is_blank, is_literal, text_of
from rdflib_timetravel._sources.sparql.layouts import Layout

#: Gives a graph pattern that binds ?se to snapshots and ?u to their updates through a text index. It covers at
#: least the updates to the scope. It gives None if the scope has nothing to look up.
TextSearch: TypeAlias = Callable[[Scope, Layout], str | None]

#: The triple pattern that a search narrows.
UPDATE = f"?se <{names.HAS_UPDATE}> ?u"
#: An update with a prologue or an escape can spell a term without its word, but then it has one of these.
OTHER_SPELLINGS = ("prefix", "base", "u000*", "u002*", "u003*", "u004*", "u005*", "u006*", "u007*")

#: Every update that can be read has one of the words in this scope.
ANY_UPDATE = Scope(objects=frozenset(['"DATA"', '"data"']))

# Tokenizers differ on dots, hyphens, underscores and colons, but all of them break words at these characters.
_IRI_WORD = re.compile(r"(?<=[/#])[A-Za-z0-9]{3,40}(?=[/#]|\Z)")
_TEXT_WORD = re.compile(r"(?<![^ ])[A-Za-z0-9]{3,40}(?![^ ])")
_STOP_WORDS = frozenset(
    {"and", "are", "but", "for", "into", "near", "not", "such", "that", "the", "their", "then", "there"}
    | {"these", "they", "this", "was", "will", "with"}
)
# These terms have spellings with no word at all: 7, a and ().
_WORDLESS = frozenset({TYPED, names.TYPE, names.RDF + "nil"})
_MOST_WORDS = 50


def _word(term: Term) -> str | None:
    """The last whole word in a term. In an IRI, that is usually the rarest."""
    if term in _WORDLESS or is_blank(term):
        return None
    pattern = _TEXT_WORD if is_literal(term) else _IRI_WORD
    words: list[str] = pattern.findall(text_of(term))
    for word in reversed(words):
        if word.lower() not in _STOP_WORDS:
            return word
    return None


def words_of(scope: Scope) -> list[str]:
    """Words of which every plainly spelt update to the scope holds one. There may be no such words."""
    choices = [scope.objects or frozenset()]
    if scope.predicate:
        choices.append(frozenset([scope.predicate]))
    for terms in choices:
        words = {_word(term) for term in terms}
        if words and None not in words and len(words) <= _MOST_WORDS:
            return sorted(filter(None, words))
    return []
