"""The small rules of the model, whose edges a whole history seldom reaches."""

from datetime import UTC, datetime

import pytest
from rdflib import BNode, Literal, URIRef

from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE
from rdflib_timetravel._ocdm.chain import outline_chain
from rdflib_timetravel._ocdm.commit_ids import commit_id, time_in_id
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.skolem import is_anonymous
from rdflib_timetravel._ocdm.storage import AS_WRITTEN, BY_VALUE, RDFLIB, Storage
from rdflib_timetravel._ocdm.times import BASELINE

ENTITY = "urn:x:a"


def updates(*numbers):
    return {f"{ENTITY}/prov/se/{number}": {'"an update"'} for number in numbers}


@pytest.mark.parametrize(
    ("times", "updated", "numbers", "created"),
    [
        ([], [], [], False),
        ([10], [], [1], True),
        ([10, 20, 20, 40], [4, 2], [1, 2, 4], True),
        ([BASELINE], [], [1], True),
        ([BASELINE, 20], [], [2], False),
        ([BASELINE, 20, 30], [2, 3], [2, 3], False),
    ],
)
def test_an_outline_gives_the_first_snapshot_and_those_with_updates(times, updated, numbers, created):
    chain = outline_chain(ENTITY, times, updates(*updated))
    assert [snapshot.number for snapshot in chain.snapshots] == numbers
    assert chain.times == [times[number - 1] for number in numbers]
    assert [bool(snapshot.updates) for snapshot in chain.snapshots] == [n in updated for n in numbers]
    assert chain.created == created


FLAWED_OUTLINES = {
    "an unreadable time": ([10, None], {}),
    "a time that runs backwards": ([20, 10], {}),
    "an update to the creation": ([10, 20], updates(1)),
    "an update that is newer than the outline": ([10, 20], updates(3)),
    "an update of a snapshot with no number": ([10, 20], {"urn:x:snapshot": {'"one"'}}),
    "an update under another entity's name": ([10, 20], {"urn:x:b/prov/se/2": {'"one"'}}),
    "an update under a padded number": ([10, 20], {f"{ENTITY}/prov/se/02": {'"one"'}}),
    "two updates of one snapshot": ([10, 20], {f"{ENTITY}/prov/se/2": {'"one"', '"two"'}}),
}


@pytest.mark.parametrize("flaw", FLAWED_OUTLINES)
def test_an_outline_with_a_flaw_gives_no_chain(flaw):
    assert outline_chain(ENTITY, *FLAWED_OUTLINES[flaw]) is None


def test_sources_that_spell_differently_are_compared_by_value():
    assert Storage.of_union([Storage(RDFLIB), Storage(RDFLIB)]).spelling is RDFLIB
    assert Storage.of_union([Storage(RDFLIB)]).spelling is RDFLIB
    assert Storage.of_union([Storage(RDFLIB), Storage(AS_WRITTEN)]).spelling is BY_VALUE


def test_a_union_hides_default_copies_if_any_part_does():
    hiding = Storage(hides_default_copies=True)
    assert Storage.of_union([Storage(), hiding]).hides_default_copies
    assert not Storage.of_union([Storage(), Storage()]).hides_default_copies


def test_only_a_scope_with_no_predicate_and_no_objects_has_whole_entities():
    assert Scope(frozenset([ENTITY])).has_whole_entities
    assert not Scope(predicate="urn:x:p").has_whole_entities
    assert not Scope(objects=frozenset([ENTITY])).has_whole_entities


def test_commits_that_share_a_time_and_an_author_are_numbered_from_two():
    time = datetime(2020, 1, 1, tzinfo=UTC)
    first, second, third, fourth = (commit_id(time, ["urn:x:ada"], [], repeat) for repeat in range(4))
    assert commit_id(time, ["urn:x:ada"], []) == first
    assert [second, third, fourth] == [f"{first}-2", f"{first}-3", f"{first}-4"]
    assert time_in_id(first) == time_in_id(third) == time


def test_only_blank_nodes_and_our_own_iris_for_them_are_anonymous():
    ours = f"{SKOLEM_BASE}b{'0' * 32}"
    nodes = [BNode(), URIRef(ours), Literal(ours), URIRef(f"{SKOLEM_BASE}theirs"), URIRef(ENTITY)]
    assert list(map(is_anonymous, nodes)) == [True, True, False, False, False]
