"""A change of namespace, which removes and adds so many entities that it hides the real news."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from rdflib import URIRef

from rdflib_timetravel._readable.entity_diffs import EntityDiff
from rdflib_timetravel._readable.names import local_name
from rdflib_timetravel._readable.notes import ReleaseNotes, deprecates
from rdflib_timetravel._readable.statements import Statement, renamed
from rdflib_timetravel._timelines.timeline import Node

# Fewer entities than this are easier to read one by one, and may share their names by chance.
_FEWEST = 10


class NamespaceMove(NamedTuple):
    """Entities that were removed from one namespace and added to another."""

    old: str
    new: str
    local_names: list[str]


def namespace_moves(notes: ReleaseNotes) -> list[NamespaceMove]:
    """The moves among the added and removed entities. A name in several namespaces is left out."""
    old_namespaces, new_namespaces = _namespaces_by_name(notes.removed), _namespaces_by_name(notes.added)
    moved = defaultdict(list)
    for name in sorted(old_namespaces.keys() & new_namespaces.keys()):
        old, new = old_namespaces[name], new_namespaces[name]
        if len(old) == len(new) == 1:
            moved[old[0], new[0]].append(name)
    return [NamespaceMove(old, new, names) for (old, new), names in moved.items() if len(names) >= _FEWEST]


def after_moves(notes: ReleaseNotes, moves: Iterable[NamespaceMove]) -> ReleaseNotes:
    """The notes as they would be had the moved entities always had their new IRIs."""
    new_iris: dict[Node, Node] = {}
    for move in moves:
        new_iris.update({URIRef(move.old + name): URIRef(move.new + name) for name in move.local_names})
    rest = ReleaseNotes([], [], list(notes.deprecated), list(notes.relabelled))
    for diff in notes.changed:
        change = replace(diff, removed=_renamed(diff.removed, new_iris)).net()
        if change.removed or change.added:
            rest.changed.append(change)
    former: dict[Node | None, tuple[Statement, ...]] = {}
    for diff in notes.removed:
        if diff.entity in new_iris:
            former[new_iris[diff.entity]] = _renamed(diff.removed, new_iris)
        else:
            rest.removed.append(diff)
    for diff in notes.added:
        if diff.entity not in former:
            rest.added.append(diff)
            continue
        change = replace(diff, removed=former[diff.entity]).net()
        if any(map(deprecates, change.added)):
            rest.deprecated.append(change)
        else:
            rest.add_change(URIRef(str(diff.entity)), change)
    return rest


def _renamed(statements: Iterable[Statement], iris: dict[Node, Node]) -> tuple[Statement, ...]:
    return tuple(renamed(statement, iris) for statement in statements)


def _namespaces_by_name(diffs: Iterable[EntityDiff]) -> dict[str, list[str]]:
    namespaces = defaultdict(list)
    for diff in diffs:
        iri = str(diff.entity)
        name = local_name(iri)
        if iri.endswith(name):
            namespaces[name].append(iri.removesuffix(name))
    return namespaces
