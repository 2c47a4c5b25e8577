"""The paths `*`, `+` and `?` for rdflib's engine, as a kind of its `Path`.

What rdflib's own give depends on which end is bound: they repeat the start on a cycle, and take 0 or "" for
a variable. So with those, a better order of joins could change the answer.
"""

from collections.abc import Iterator
from typing import Any

from rdflib import Graph, Literal, URIRef, paths
from rdflib.term import Node

from rdflib_timetravel._query.passes.path_rules import may_be_empty
from rdflib_timetravel._query.tree import Choice, Excluding, Inverse, Path, Repeat, SequencePath


class RepeatedPath(paths.Path):
    """Args:
    path: What is followed.
    checks_nodes: Whether a path of no length matches only the graph's own nodes, as between two variables.
    """

    def __init__(self, path: Path, *, checks_nodes: bool) -> None:
        self._path = path
        self._checks_nodes = checks_nodes and may_be_empty(path)

    def eval(self, graph: Graph, subj: Any = None, obj: Any = None) -> Iterator[tuple[Any, Any]]:
        known = obj if subj is None else subj
        if known is None:
            for origin in _origins(graph, self._path):
                yield from ((origin, end) for end in _ends(graph, self._path, origin, is_forward=True))
        elif self._checks_nodes and (known, None, None) not in graph and (None, None, known) not in graph:
            return
        elif subj is None:
            yield from ((end, obj) for end in _ends(graph, self._path, obj, is_forward=False))
        elif obj is None:
            yield from ((subj, end) for end in _ends(graph, self._path, subj, is_forward=True))
        elif isinstance(obj, Literal):
            # Only the store can tell which of its values a literal matches, so that is where the search starts.
            if subj in _ends(graph, self._path, obj, is_forward=False):
                yield subj, obj
        elif obj in _ends(graph, self._path, subj, is_forward=True):
            yield subj, obj

    def n3(self, namespace_manager: Any = None) -> str:  # noqa: ARG002
        return repr(self._path)


def _origins(graph: Graph, path: Path) -> dict[Node, None]:
    """At least the nodes from which a path leads anywhere."""
    if isinstance(path, Repeat) and isinstance(path.path, str) and not may_be_empty(path):
        return dict.fromkeys(graph.subjects(URIRef(path.path)))
    if may_be_empty(path):
        triples = graph.triples((None, None, None))
        return {node: None for subject, _, value in triples for node in (subject, value)}
    found: dict[Node, None] = {}
    for predicate in _predicates(path):
        for subject, _, value in graph.triples((None, predicate, None)):
            found.update({subject: None, value: None})
    return found


def _predicates(path: Path) -> Iterator[URIRef | None]:
    """Those that a path can follow. None stands for any."""
    if isinstance(path, str):
        yield URIRef(path)
    elif isinstance(path, Excluding):
        yield None
    elif isinstance(path, Inverse | Repeat):
        yield from _predicates(path.path)
    else:
        for part in path.steps if isinstance(path, SequencePath) else path.options:
            yield from _predicates(part)


def _ends(graph: Graph, path: Path, node: Any, *, is_forward: bool) -> Iterator[Node]:
    """Where a path leads from a node. Only a `Repeat` gives each end once."""
    if isinstance(path, str | Excluding):
        predicate = URIRef(path) if isinstance(path, str) else None
        pattern = (node, predicate, None) if is_forward else (None, predicate, node)
        for subject, followed, value in graph.triples(pattern):
            if isinstance(path, str) or str(followed) not in path.predicates:
                yield value if is_forward else subject
    elif isinstance(path, Inverse):
        yield from _ends(graph, path.path, node, is_forward=not is_forward)
    elif isinstance(path, Choice):
        for option in path.options:
            yield from _ends(graph, option, node, is_forward=is_forward)
    elif isinstance(path, SequencePath):
        nodes = {node: None}
        for step in path.steps if is_forward else reversed(path.steps):
            nodes = {end: None for each in nodes for end in _ends(graph, step, each, is_forward=is_forward)}
        yield from nodes
    else:
        yield from _repeated(graph, path, node, is_forward=is_forward)


def _repeated(graph: Graph, path: Repeat, node: Node, *, is_forward: bool) -> Iterator[Node]:
    seen = set()
    if path.modifier != "+":
        seen.add(node)
        yield node
    waiting = [node]
    for current in waiting:
        for end in _ends(graph, path.path, current, is_forward=is_forward):
            if end not in seen:
                seen.add(end)
                yield end
                if path.modifier != "?":
                    waiting.append(end)
