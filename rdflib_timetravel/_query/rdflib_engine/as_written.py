"""Queries that rdflib has parsed itself: those that users prepare, and those that only it can run."""

import re
import threading
from collections.abc import Callable, Iterator, Mapping
from types import MethodType
from typing import Any, NamedTuple

from rdflib import BNode, Variable
from rdflib.plugins.sparql import prepareQuery
from rdflib.plugins.sparql.parserutils import CompValue
from rdflib.plugins.sparql.sparql import Query as PreparedQuery

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._query.rdflib_engine.operators import TERM_TESTS, SkolemWatch
from rdflib_timetravel._query.tree import GraphChoice, Join, Query, Select, SortKey, Var

__all__ = ["PreparedQuery"]

# rdflib has one parser for the process, and two threads that are its first users break it for good.
_PARSING = threading.Lock()
_TOKEN = re.compile(
    r"""
    (?P<string>
        "{3}(?:[^"\\]|\\.|"(?!""))*+"{3} | '{3}(?:[^'\\]|\\.|'(?!''))*+'{3}
        | "(?:[^"\\\r\n]|\\.)*+" | '(?:[^'\\\r\n]|\\.)*+'
    )
    | <[^\x00-\x20<>"]*+> | \\. | \#[^\r\n]*+
    | (?P<line_end>\r\n?)
    """,
    re.VERBOSE | re.DOTALL,
)


class Text(NamedTuple):
    """A query as it was given."""

    text: str
    namespaces: Mapping[str, Any]
    base: str | None


def prepare(text: Text) -> PreparedQuery:
    """Parse with rdflib."""
    try:
        with _PARSING:
            return prepareQuery(_mend_white_space(text.text), text.namespaces, text.base)
    except RecursionError as error:
        raise UsageError("cannot parse the query: it is too long or too deeply nested for rdflib") from error
    except Exception as error:  # rdflib raises a bare Exception for an unknown prefix.
        raise UsageError(f"cannot parse the query: {error}") from error


def _mend_white_space(text: str) -> str:
    """The same query, in a form that rdflib reads rightly.

    Its parser lets a comment run on past a carriage return, and turns a tab inside a string into spaces.
    """

    def mend(token: re.Match[str]) -> str:
        if token["line_end"]:
            return "\n"
        if token["string"]:
            return token["string"].replace("\t", "\\t")
        return token[0]

    if "\r" in text or "\t" in text:
        return _TOKEN.sub(mend, text)
    return text


def text_of_prepared(prepared: PreparedQuery) -> Text | None:
    """The text that a query was prepared from, unless it has none or its algebra has been changed since."""
    if not hasattr(prepared, "_original_args"):
        return None
    text = Text(*prepared._original_args)  # noqa: SLF001 - rdflib keeps it there for stores.
    with _PARSING:
        afresh = prepareQuery(*text)
    return text if fingerprint(afresh) == fingerprint(prepared) else None


def fingerprint(prepared: PreparedQuery) -> list[object]:
    """All that a query's algebra says, with its blank nodes numbered."""
    found: list[object] = []
    blank_nodes: dict[BNode, int] = {}
    waiting: list[Any] = [prepared.algebra]
    while waiting:
        node = waiting.pop()
        if isinstance(node, CompValue):
            children = _children(node)
            children.pop("_vars", None)
            if node.name == "BGP":
                # rdflib sorts the triples by their terms, among which a blank node's label is random.
                triples = [
                    tuple(None if type(each) is BNode else each for each in one) for one in node.triples
                ]
                children["triples"] = frozenset(triples)
            found += [node.name, *children]
            waiting += children.values()
        elif isinstance(node, list | tuple):
            found.append(len(node))
            waiting += node
        elif isinstance(node, dict):
            found.append(dict(node))
        else:
            found.append(blank_nodes.setdefault(node, len(blank_nodes)) if type(node) is BNode else node)
    return found


def outline(prepared: PreparedQuery) -> Query:
    """What must be known of a query that is run as it is: its form, columns and dataset. It has no pattern."""
    algebra = prepared.algebra
    form: Any = algebra.name.removesuffix("Query").upper()
    names = {node.name for node in _walk(algebra)}
    columns = tuple(Var(f"?{name}") for name in algebra.PV) if form == "SELECT" else ()
    order = (SortKey(Var("?.order"), is_descending=False),) if "OrderBy" in names else ()
    dataset = None
    if clauses := algebra.datasetClause:
        default = frozenset(str(clause.default) for clause in clauses if clause.default)
        dataset = GraphChoice(default, frozenset(str(clause.named) for clause in clauses if clause.named))
    return Query(form, Select(Join(), order, columns), dataset, has_service="ServiceGraphPattern" in names)


def has_graph_pattern(prepared: PreparedQuery) -> bool:
    return any(node.name == "Graph" for node in _walk(prepared.algebra))


def runnable(prepared: PreparedQuery, columns: list[Variable], watch: SkolemWatch) -> PreparedQuery:
    """A copy of a query for one thread, since rdflib writes to it as it runs."""

    def rewrite(node: CompValue) -> CompValue:
        return watch.term_test(node.name, dict.__getitem__(node, "arg")) if node.name in TERM_TESTS else node

    algebra = copied(prepared.algebra, rewrite)
    # We apply FROM ourselves. rdflib would copy each graph, and fetch from the web any that is empty.
    algebra["datasetClause"] = None
    if algebra.name == "SelectQuery":
        algebra["PV"] = columns
    return PreparedQuery(prepared.prologue, algebra)


def copied(node: Any, rewrite: Callable[[CompValue], CompValue]) -> Any:
    """A copy of some algebra, with each operator passed through `rewrite`. `copy.deepcopy` fails on it."""
    if isinstance(node, list):
        return [copied(child, rewrite) for child in node]
    if not isinstance(node, CompValue):
        return node
    copy = type(node)(node.name)
    for name, attribute in vars(node).items():
        if isinstance(attribute, MethodType):  # An expression carries the method that evaluates it.
            setattr(copy, name, MethodType(attribute.__func__, copy))
        else:
            setattr(copy, name, copied(attribute, rewrite))
    for name, child in dict.items(node):
        copy[name] = copied(child, rewrite)
    return rewrite(copy)


def _children(node: CompValue) -> dict[str, Any]:
    # Indexing an operator would evaluate its children, so they are read as from a plain dict.
    children = dict(dict.items(node))
    # rdflib keeps the translated pattern of an EXISTS in an attribute, beside the untranslated one.
    if "graph" in vars(node):
        children["graph"] = vars(node)["graph"]
    return children


def _walk(node: Any) -> Iterator[CompValue]:
    """Every operator, those within EXISTS included."""
    if isinstance(node, CompValue):
        yield node
        for child in _children(node).values():
            yield from _walk(child)
    elif isinstance(node, list):
        for child in node:
            yield from _walk(child)
