"""When two typed literals are the same term.

A literal has up to three spellings. It is *written* in an update, *stored* by the source, and *returned*
as rdflib's parsers would make it from what is stored. Updates are undone in the stored spelling, and a
change log holds the returned one.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from rdflib_timetravel._ocdm.rivals import rival_groups
from rdflib_timetravel._ocdm.storage import AS_WRITTEN, Spelling, as_rdflib_spells
from rdflib_timetravel._ocdm.terms import XSD, Quad, Term, is_typed
from rdflib_timetravel._ocdm.updates import Operation
from rdflib_timetravel._ocdm.values import distance, value_key, value_of

# These common forms are known to pass through rdflib unchanged, and making a Literal to find that out is slow.
_UNCHANGED_BY_RDFLIB = re.compile(
    rf'"(?:(?:0|-?[1-9][0-9]{{0,17}})"\^\^{re.escape(XSD)}integer'
    rf'|[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}"\^\^{re.escape(XSD)}date)'
)


def returned(term: Term) -> Term:
    """A stored term as an answer has it."""
    if not is_typed(term) or _UNCHANGED_BY_RDFLIB.fullmatch(term):
        return term
    return as_rdflib_spells(term)


def key_of_constant(term: Term, spelling: Spelling) -> Term:
    """The key of an object in a pattern. It matches the objects in answers that have the same key."""
    if not is_typed(term):
        return term
    if spelling.respell is None:
        return value_key(term)
    return returned(spelling.respell(term))


def key_of_answer(term: Term, spelling: Spelling) -> Term:
    """The key of an object in a change log."""
    if spelling.respell is None and is_typed(term):
        return value_key(term)
    return term


class _Mention(NamedTuple):
    """One quad in one operation."""

    step: int
    position: int
    inserts: bool
    written: Term


class StoredUpdates(NamedTuple):
    """An entity's updates, with each literal as the source would store it."""

    updates: Sequence[Sequence[Operation]]
    #: The quads that the updates leave in place, but that the source cannot show beside a rival.
    displaced: frozenset[Quad] = frozenset()


def as_stored(
    updates: Sequence[Sequence[Operation]], present: set[Quad], spelling: Spelling
) -> StoredUpdates:
    """Respell an entity's updates for a source, and find the quads that a rival hides in its present."""
    if spelling is AS_WRITTEN:
        return StoredUpdates(updates)
    respell = _respelling(present, spelling)
    stored: dict[Quad, Quad] = {}
    mentions: dict[Quad, list[_Mention]] = defaultdict(list)
    for step, operations in enumerate(updates):
        for position, (inserts, quads) in enumerate(operations):
            for quad in quads:
                subject, predicate, value, graph = quad
                if is_typed(value):
                    if quad not in stored:
                        stored[quad] = (subject, predicate, respell(predicate, value), graph)
                    mentions[stored[quad]].append(_Mention(step, position, inserts, value))
    if not stored:
        return StoredUpdates(updates)

    displaced: set[Quad] = set()
    for rivals in rival_groups([*present, *mentions], spelling):
        if len(rivals & present) == 1:
            (shown,) = rivals & present
            displaced |= _displaced_by(shown, rivals - present, mentions)

    respelt = [
        [Operation(inserts, [quad for quad in quads if quad not in stored]) for inserts, quads in operations]
        for operations in updates
    ]
    for quad, its_mentions in mentions.items():
        effective = _effective(its_mentions, quad, is_present=quad in present or quad in displaced)
        for step, position in {(mention.step, mention.position) for mention in effective}:
            respelt[step][position].quads.append(quad)
    return StoredUpdates(respelt, frozenset(displaced))


def _displaced_by(shown: Quad, rivals: set[Quad], mentions: dict[Quad, list[_Mention]]) -> set[Quad]:
    """The rivals of a present quad that the writer still holds.

    If no update leaves the present quad in place, it is taken to be the first of them, rewritten on its way into
    the source. That one's mentions then move to it.
    """
    held = [quad for quad in sorted(rivals) if _is_left_in_place(mentions[quad], quad)]
    if shown in mentions and _is_left_in_place(mentions[shown], shown):
        return set(held)
    _, _, shown_value, _ = shown
    for quad in sorted(held, key=lambda quad: mentions[quad][-1].step):
        _, _, value, _ = quad
        if distance(value_of(value), value_of(shown_value)) is not None:
            mentions[shown] = sorted(mentions[shown] + mentions.pop(quad))
            return set(held) - {quad}
    # A rival that was to replace the present quad has not arrived, which the undo will report.
    deleted_in = mentions[shown][-1].step if shown in mentions else None
    return {quad for quad in held if mentions[quad][-1].step != deleted_in}


def _is_left_in_place(mentions: list[_Mention], stored: Quad) -> bool:
    """Whether the writer holds a quad after these mentions, where the data cannot say."""
    if mentions[-1].inserts:
        return True
    if _were_read_back(mentions, stored, is_present=False):
        return False
    last_mentions = {mention.written: mention for mention in mentions}
    return any(mention.inserts for mention in last_mentions.values())


def _respelling(present: Iterable[Quad], spelling: Spelling) -> Callable[[Term, Term], Term]:
    """A function from a predicate and a written literal to the stored literal."""
    if respell := spelling.respell:
        return lambda _, value: respell(value)

    # We do not know how the source respells. So a value takes the spelling that the entity's data has
    # for it, or else the first that an update gives it.
    in_data = {(predicate, value) for _, predicate, value, _ in present if is_typed(value)}
    spellings = {(predicate, value_key(value)): value for predicate, value in sorted(in_data)}

    def by_value(predicate: Term, value: Term) -> Term:
        if (predicate, value) in in_data:
            return value
        return spellings.setdefault((predicate, value_key(value)), value)

    return by_value


def _effective(mentions: list[_Mention], stored: Quad, *, is_present: bool) -> list[_Mention]:
    """Of the mentions of one stored quad, those that changed whether the source held it.

    A writer that keeps its own copy of the data can hold `9.9` and `9.90` at once. A store that respells
    has one quad for the two, from the first insertion to the last deletion.
    """
    first_mentions = {mention.written: mention for mention in reversed(mentions)}
    if len(first_mentions) == 1 or _were_read_back(mentions, stored, is_present=is_present):
        return mentions
    held = {written for written, mention in first_mentions.items() if not mention.inserts}
    effective = []
    for mention in mentions:
        held.discard(mention.written)
        if not held:
            effective.append(mention)
        if mention.inserts:
            held.add(mention.written)
    if bool(held) != is_present:
        return mentions  # The data rules this reading out. The undo reports anything that is amiss.
    return effective


def _were_read_back(mentions: list[_Mention], stored: Quad, *, is_present: bool) -> bool:
    """Whether the mentions fit a writer that held one spelling at a time, and learnt it from the store."""
    _, _, stored_value, _ = stored
    operations = [operation for operation, _ in groupby(mentions, lambda m: (m.step, m.position))]
    if len(operations) < len(mentions) or mentions[-1].inserts != is_present:
        return False
    for earlier, later in pairwise(mentions):
        if earlier.inserts == later.inserts:
            return False
        if earlier.inserts and later.written not in (earlier.written, stored_value, returned(stored_value)):
            return False
    return True
