"""Finding updates through a server's text index. Only Virtuoso's has been run against the real thing."""

import re

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import TYPED, Scope
from rdflib_timetravel._ocdm.terms import Term, is_literal, quote, text_of

_ENGINE = re.compile(r"virtuoso|blazegraph|fuseki|graphdb:[A-Za-z0-9_-]+")
# Tokenizers differ on dots, hyphens, underscores and colons, but all break at these.
_IRI_WORD = re.compile(r"(?<=[/#])[A-Za-z0-9]{3,40}(?=[/#]|\Z)")
_TEXT_WORD = re.compile(r"(?<![^ ])[A-Za-z0-9]{3,40}(?![^ ])")
_STOP_WORDS = frozenset(
    {"and", "are", "but", "for", "into", "near", "not", "such", "that", "the", "their", "then", "there"}
    | {"these", "they", "this", "was", "will", "with"}
)
# An update with a prologue or an escape can spell a term without its word.
_OTHER_SPELLINGS = ("prefix", "base", *[f"u00{digit}*" for digit in "0234567"])
_MOST_WORDS = 50


def check_engine(engine: str | None) -> str | None:
    if engine is not None and not (isinstance(engine, str) and _ENGINE.fullmatch(engine)):
        raise UsageError(
            f"unknown text_search {engine!r}: give 'virtuoso', 'blazegraph', 'fuseki' or 'graphdb:CONNECTOR'"
        )
    return engine


def _word(term: Term) -> str | None:
    """The last whole word in a term: in an IRI, the most telling."""
    if term in {TYPED, names.TYPE, names.RDF + "nil"}:  # these have spellings with no word at all
        return None
    words: list[str] = _TEXT_WORD.findall(text_of(term)) if is_literal(term) else _IRI_WORD.findall(term)
    return next((word for word in reversed(words) if word.lower() not in _STOP_WORDS), None)


def _words(scope: Scope) -> list[str] | None:
    """Words of which any update to the scope holds at least one."""
    for terms in (scope.objects or (), [scope.predicate] if scope.predicate else ()):
        words = {_word(term) for term in terms}
        if words and None not in words and len(words) <= _MOST_WORDS:
            return [*sorted(filter(None, words)), *_OTHER_SPELLINGS]
    return None


def index_pattern(engine: str, scope: Scope) -> str | None:
    """A pattern that binds ?se and ?u through the index; None if the scope has no word to look up."""
    words = _words(scope)
    if words is None:
        return None
    update = f"?se <{names.HAS_UPDATE}> ?u"
    if engine == "virtuoso":
        expression = " OR ".join(f"'{word}'" for word in words)
        return f"{update} . ?u <bif:contains> {quote(expression)}"
    if engine == "blazegraph":  # any of the words matches
        return f"?u <http://www.bigdata.com/rdf/search#search> {quote(' '.join(words))} . {update}"
    lucene = quote(" OR ".join(words))
    if engine == "fuseki":  # without a limit it stops at 10,000 hits
        return (
            f"?se <http://jena.apache.org/text#query> (<{names.HAS_UPDATE}> {lucene} {2**31 - 1}) . {update}"
        )
    connectors, connector = "http://www.ontotext.com/connectors/lucene", engine.partition(":")[2]
    return (
        f"?search a <{connectors}/instance#{connector}> ; <{connectors}#query> {lucene} ;"
        f" <{connectors}#entities> ?se . {update}"
    )
