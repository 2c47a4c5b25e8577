"""Removals that do not show, because another of the files, such as a copy of a release, still has the triples."""

from collections.abc import Mapping, Set
from typing import NamedTuple

from rdflib_timetravel._ocdm.terms import Quad, Term
from rdflib_timetravel._repository.file_versions import FileVersion

_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
_NOTHING = FileVersion("")


class HiddenRemoval(NamedTuple):
    """Triples that were taken out of some files, and that others still state."""

    #: The names of the files that lost them, and of those that still have them.
    files: list[str]
    copies: list[str]
    triples: int
    #: The entities of which the files that lost them say nothing any more.
    entities: list[Term]


def may_hide_removals(
    before: Mapping[str, FileVersion], after: Mapping[str, FileVersion], removed: Set[Quad]
) -> bool:
    """A quick test of one step, whose net removals are known. If no step passes it, nothing is hidden."""
    if len(before.keys() | after.keys()) < 2:
        return False
    if after.keys() - before.keys():
        return True  # A new copy of an old release brings back what earlier steps removed.
    for name, old in before.items():
        new = after.get(name, _NOTHING)
        if new is not old and not (old.quads - new.quads) <= removed:
            return True
    return False


def hidden_removal(
    before: Mapping[str, FileVersion], after: Mapping[str, FileVersion]
) -> HiddenRemoval | None:
    """What is hidden between two sets of files, by their names. Triples with blank nodes are not looked at.

    Triples that only moved to another file do not count, nor does the declaration of a term that another
    module defines.
    """
    files: set[str] = set()
    copies: set[str] = set()
    hidden: set[Quad] = set()
    entities: set[Term] = set()
    for name, old in before.items():
        new = after.get(name, _NOTHING)
        if new.blob == old.blob:
            continue
        kept = _kept_elsewhere(old.quads - new.quads, new, before, after)
        if kept:
            files.add(name)
            copies.update(kept)
            quads = set().union(*kept.values())
            hidden |= quads
            entities |= {quad[0] for quad in quads} - {quad[0] for quad in new.quads}
    if not hidden:
        return None
    return HiddenRemoval(sorted(files), sorted(copies), len(hidden), sorted(entities))


def _kept_elsewhere(
    lost: set[Quad],
    remaining: FileVersion,
    before: Mapping[str, FileVersion],
    after: Mapping[str, FileVersion],
) -> dict[str, set[Quad]]:
    """Of what one file lost, what each of the others still states."""
    kept = {}
    moved: set[Quad] = set()
    for name, other in after.items():
        stated = lost & other.quads
        if not stated:
            continue
        stated_before = stated & before.get(name, _NOTHING).quads
        if remaining.quads:
            is_copy = 2 * len(remaining.quads & other.quads) >= len(remaining.quads)
        else:
            is_copy = 2 * len(stated_before) >= len(lost)
        if is_copy:
            kept[name] = stated
        else:
            moved |= stated - stated_before
            kept[name] = {quad for quad in stated_before if quad[1] != _TYPE}
    return {name: quads - moved for name, quads in kept.items() if quads - moved}
