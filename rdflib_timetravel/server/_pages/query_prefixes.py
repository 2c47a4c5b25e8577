"""What the prefixes in a query stand for, and where that may not be what its author means."""

import re
from typing import NamedTuple

from rdflib import URIRef

from rdflib_timetravel._ocdm.terms import is_writable
from rdflib_timetravel.server._context import Context, ServedState

# Strings, IRIs and comments are matched only so that nothing within them is taken for a name.
_TOKEN = re.compile(
    r"""
    "{3}(?:[^"\\]|\\.|"(?!""))*+"{3} | '{3}(?:[^'\\]|\\.|'(?!''))*+'{3}
    | "(?:[^"\\\r\n]|\\.)*+" | '(?:[^'\\\r\n]|\\.)*+' | <[^\x00-\x20<>"]*+> | \#[^\r\n]*+
    | (?P<declares>\bPREFIX\s*+)? (?<![\w?$]) (?P<prefix>(?:[^\W\d_][\w.-]*+)?) : (?P<name>[\w-]*+)
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
#: Schema.org has two namespaces, and much data uses the one that rdflib's `schema:` does not stand for.
_TWINS = {"https://schema.org/": "http://schema.org/", "http://schema.org/": "https://schema.org/"}
#: Each name costs a few reads, so only the first are looked for.
_MOST_NAMES = 5


class Assumed(NamedTuple):
    """A prefix that a query uses without declaring it."""

    prefix: str
    namespace: str
    #: Another namespace in which this history has, or once had, the same terms.
    rival: str | None


def assumed_prefixes(
    context: Context, query: str, state: ServedState, first: ServedState | None = None
) -> list[Assumed]:
    """`state` gives the prefixes their meaning. `first` is where a query across time begins."""
    assumed = []
    for prefix, names in _undeclared(query).items():
        namespace = state.prefixes.get(prefix)
        if namespace is None:
            continue
        rival = None
        if first is not None and first.prefixes.get(prefix, namespace) != namespace:
            rival = first.prefixes[prefix]
        elif namespace in _TWINS and _is_used(context, _TWINS[namespace], names, state, first):
            rival = _TWINS[namespace]
        assumed.append(Assumed(prefix, namespace, rival))
    return assumed


def _undeclared(query: str) -> dict[str, list[str]]:
    """Each prefix that is used and not declared, with the names under it."""
    used: dict[str, list[str]] = {}
    declared = set()
    for token in _TOKEN.finditer(query):
        if token["declares"]:
            declared.add(token["prefix"])
        elif token["prefix"] is not None:
            used.setdefault(token["prefix"], []).append(token["name"])
    return {prefix: names for prefix, names in used.items() if prefix not in declared}


def _is_used(
    context: Context, namespace: str, names: list[str], state: ServedState, first: ServedState | None
) -> bool:
    iris = filter(is_writable, (namespace + name for name in names[:_MOST_NAMES]))
    for term in map(URIRef, iris):
        if first is not None and context.reader.has_entity(term):
            return True
        for view in [each.view for each in (state, first) if each is not None]:
            if (term, None, None) in view or (None, term, None) in view or (None, None, term) in view:
                return True
    return False
