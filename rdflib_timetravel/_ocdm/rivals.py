"""Rivals: equal values that a source spells apart, and of which it holds only one in a property.

Virtuoso keeps the first that it is given of `5` and `5.0`, or of `1` and `true`. A writer can hold several, so
the updates are undone with all of them. Then one is picked for each moment, as the source would have done.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import Quad, Term, is_typed
from rdflib_timetravel._ocdm.undo import Effect


class Slot(NamedTuple):
    """The room that a source has for one of some rivals."""

    subject: Term
    predicate: Term
    value: Hashable
    graph: Term


def rival_groups(quads: Iterable[Quad], spelling: Spelling) -> list[set[Quad]]:
    """Among some stored quads, each set of two or more that are rivals."""
    if spelling.rival_key is None:
        return []
    slots: dict[Slot, set[Quad]] = defaultdict(set)
    for quad in quads:
        subject, predicate, value, graph = quad
        if is_typed(value):
            slots[Slot(subject, predicate, spelling.rival_key(value), graph)].add(quad)
    return [rivals for rivals in slots.values() if len(rivals) > 1]


def one_rival_at_a_time(
    present: set[Quad], initial: set[Quad], effects: list[Effect], spelling: Spelling
) -> list[Effect]:
    """The effects as the source would show them, given the quads that the writer had before the first."""
    if spelling.rival_key is None:
        return effects
    ever_held = initial.union(*[effect.added for effect in effects])
    for rivals in rival_groups(ever_held, spelling):
        if len(rivals & present) > 1:  # They come from several sources.
            continue
        shown = _shown(rivals, present, initial, effects)
        narrowed = []
        for step, (added, removed) in enumerate(effects):
            before, after = shown[step], shown[step + 1]
            shown_added = (added - rivals) | (after - before)
            shown_removed = (removed - rivals) | (before - after)
            narrowed.append(Effect(shown_added, shown_removed))
        effects = narrowed
    return effects


def _shown(
    rivals: set[Quad], present: set[Quad], initial: set[Quad], effects: Sequence[Effect]
) -> list[set[Quad]]:
    """The rival that shows, if any, before the first step and after each step.

    It is the one that has been held longest. If the present has another, that shows from its last insertion on.
    """
    held = sorted(rivals & initial)
    shown = [set(held[:1])]
    for added, removed in effects:
        held = [quad for quad in held if quad not in removed] + sorted(rivals & added)
        shown.append(set(held[:1]))

    kept = rivals & present
    if kept and kept != shown[-1]:
        since = max((step + 1 for step, effect in enumerate(effects) if kept & effect.added), default=0)
        shown[since:] = [kept] * (len(shown) - since)
    return shown
