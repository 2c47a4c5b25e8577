"""Merges, tags, rules, and the ways in for programs that already write."""

import threading
import time

import pytest
import rdflib
from rdflib import Literal
from rdflib.plugins.stores.memory import Memory
from rdflib.plugins.stores.sparqlstore import SPARQLStore, SPARQLUpdateStore
from support.oracle import EX
from support.recording import FILES, PREFIXES, answer, places
from support.reference import nodes
from support.spelled import DEFAULT, A, B, C, G, P, Q, Quad

from rdflib_timetravel import Archive, ConflictError, Recorder, UsageError

EVERYWHERE = [*FILES, "dataset", "oxigraph", "two oxigraphs", "virtuoso", "fuseki_tdb2"]


def update(place, text, **options):
    return place.recorder().update(PREFIXES + text, **options)


def parents_of(place, snapshot):
    return {
        quad.object
        for quad in place.everything()
        if quad.subject == snapshot and "wasDerivedFrom" in quad.predicate
    }


# Merges.


@places(*EVERYWHERE)
def test_a_merge_is_found_and_can_be_reverted(place):
    first = update(place, 'INSERT DATA { GRAPH :g { :a :p "same" . :b :p "same" ; :q :b . :c :p :b } }')
    before = place.data()
    merge = place.recorder().merge(EX.a, EX.b, "Same book")
    assert place.data() == {Quad(A, P, '"same"', G), Quad(A, Q, A, G), Quad(C, P, A, G)}
    assert parents_of(place, f"<{EX.a}/prov/se/2>") == {f"<{EX.a}/prov/se/1>", f"<{EX.b}/prov/se/1>"}
    archive = place.archive()
    assert archive.commits()[-1].entities == merge.entities == (EX.a, EX.b, EX.c)
    rows = archive.query_versions(f"SELECT ?o {{ {A} {Q} ?o }}", follow_merges=True).spans()
    assert {span.row.o for span in rows} == {EX.a, EX.b}
    assert answer(archive, first, [EX.p, EX.q]) == nodes(before)
    place.recorder().revert(merge)
    assert place.data() == before
    assert list(place.archive().check()) == []


@places("file", "oxigraph")
def test_a_merge_of_untracked_twins_is_on_record_though_the_survivor_does_not_change(place):
    place.load(f"{A} {P} {C} .\n{B} {P} {C} .\n")
    place.recorder().merge(EX.a, EX.b)
    assert parents_of(place, f"<{EX.a}/prov/se/2>") == {f"<{EX.a}/prov/se/1>", f"<{EX.b}/prov/se/1>"}
    assert set(place.archive().at("2000").subjects()) == {EX.a, EX.b}
    assert set(place.archive().at().subjects()) == {EX.a}
    assert list(place.archive().check()) == []


@places("file")
@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        ((EX.a, EX.a), "with itself"),
        ((EX.a, EX.b), "b> is not in the data"),
        ((EX.b, EX.a), "b> is not in the data"),
    ],
)
def test_a_merge_needs_two_entities(place, pair, cause):
    update(place, "INSERT DATA { :a :p :b }")
    with pytest.raises(UsageError, match=f"{cause}.*nothing was written"):
        place.recorder().merge(*pair)


@places("file", "oxigraph")
def test_a_restoration_can_bring_back_what_was_deleted_with_the_entity(place):
    first = update(
        place, "INSERT DATA { :a :p :role, :kept, :gone . :role :p :id . :id :p 1 . :kept :p 1 . :gone :p 1 }"
    )
    update(place, "DELETE WHERE { :gone ?p ?o }")
    update(place, "DELETE { ?s ?p ?o } INSERT { :kept :p 2 } WHERE { ?s ?p ?o }")
    assert place.recorder(dry_run=True).restore(EX.a, first).entities == (EX.a,)
    assert place.recorder().restore(EX.a, first, with_deleted=True).entities == (EX.a, EX.id, EX.role)
    assert place.archive().at().value(EX.kept, EX.p) == Literal(2)


# Tags.


@places(*EVERYWHERE)
def test_a_tag_names_a_commit_and_is_never_moved_silently(place):
    recorder = place.recorder()
    first = update(place, "INSERT DATA { :a :p 1 }")
    name = '2026-spring "é" } <x> #1'
    assert recorder.tag(name) == recorder.tag(name) == first.id
    second = update(place, "INSERT DATA { :a :p 2 }")
    with pytest.raises(UsageError, match=f"stands for {first.id} already.*nothing was written"):
        recorder.tag(name)
    assert len(answer(place.archive(), name, [EX.p])) == 1
    assert recorder.tag("again", at=name) == first.id
    assert recorder.tag(name, second, move=True) == second.id
    assert len(answer(place.archive(), name, [EX.p])) == len(place.data()) == 2
    assert list(place.archive().commits()) == [first, second]
    recorder.restore(EX.a, "again")
    assert len(place.data()) == 1
    assert place.leftovers() == set()


@places("file")
def test_a_tag_can_name_a_past_time_or_an_old_last_commit(place):
    recorder = place.recorder()
    with pytest.raises(UsageError, match="no commit to tag"):
        recorder.tag("v1")
    commit = recorder.replace(rdflib.Graph().add((EX.a, EX.p, EX.b)), when="2020")
    assert recorder.tag("v1") == commit.id
    assert recorder.tag("v0", "2019") == "2019-01-01T00:00:00Z"
    assert [len(place.archive().at(name)) for name in ("v0", "v1")] == [0, 1]
    with pytest.raises(UsageError, match="in the future"):
        recorder.tag("v2", "2999")
    before = place.everything()
    assert place.recorder(dry_run=True).tag("v2") == commit.id
    assert place.everything() == before


@pytest.mark.parametrize(
    "name",
    [
        "2026",
        "2026-03",
        "NOW",
        "03/04/2021",
        "3.4.2021",
        "2021-02-30",
        "2021/02/03 10:00",
        "20240101T000000Z-e3b0c442",
        "v1^",
        "a..b",
        "",
        " v1",
        "a\nb",
        7,
    ],
)
def test_a_name_that_could_mean_something_else_is_refused(name):
    with pytest.raises(UsageError, match="cannot be the name of a tag"):
        Recorder(rdflib.Dataset()).tag(name)


@pytest.mark.parametrize("name", ["1.2.10", "2026-spring", "2026-01-01-final"])
def test_a_release_number_is_a_name(name):
    assert Recorder(rdflib.Dataset()).tag(name, "2020") == "2020-01-01T00:00:00Z"


# Rules.


class DuplicateError(Exception):
    pass


def isbn_is_unique(graph, delta):
    for _, predicate, isbn, _ in delta.added:
        if predicate == EX.isbn and len(set(graph.subjects(EX.isbn, isbn))) > 1:
            raise DuplicateError(isbn)


@places("file", "dataset", "oxigraph", "virtuoso")
def test_of_two_overlapping_edits_only_one_passes_a_rule(place):
    both_have_read = threading.Barrier(2)
    outcomes = []

    def slow_rule(graph, delta):
        isbn_is_unique(graph, delta)
        time.sleep(0.05)  # If the other rule could run now, it would pass too.

    def add(book):
        try:
            with place.recorder(validate=slow_rule).edit() as graph:
                assert (None, EX.isbn, Literal("1")) not in graph
                graph.add((book, EX.isbn, Literal("1")))
                both_have_read.wait(30)
        except DuplicateError:
            outcomes.append("refused")
        else:
            outcomes.append("made")

    threads = [threading.Thread(target=add, args=[book]) for book in (EX.a, EX.b)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(outcomes) == ["made", "refused"]
    assert len(place.data()) == len(place.archive().commits()) == 1
    assert place.leftovers() == set()


def test_a_rule_can_refuse_with_an_error_of_the_system(tmp_path):
    def refuse(graph, delta):
        raise PermissionError("only editors may do that")

    with pytest.raises(PermissionError, match="only editors"):
        Recorder(tmp_path / "store.nq", validate=refuse).update(f"INSERT DATA {{ <{EX.a}> <{EX.p}> 1 }}")
    assert (tmp_path / "store.nq").read_text() == ""


@places("file")
def test_a_rule_sees_every_kind_of_commit_and_can_only_read(place):
    seen = []

    def rule(graph, delta):
        seen.append((set(graph), {quad[:3] for quad in delta.added}, {quad[:3] for quad in delta.removed}))
        with pytest.raises(UsageError, match="can only read"):
            graph.add((EX.c, EX.p, EX.c))
        with pytest.raises(UsageError, match="cannot call the recorder"):
            recorder.update(PREFIXES + "INSERT DATA { :c :p :c }")

    recorder = place.recorder(validate=rule)
    a, b = (EX.a, EX.p, EX.c), (EX.b, EX.p, EX.c)
    recorder.update(PREFIXES + "INSERT DATA { :a :p :c . :b :p :c }")
    recorder.revert(recorder.merge(EX.a, EX.b))
    recorder.erase(EX.a)
    assert recorder.update(PREFIXES + "INSERT DATA { :b :p :c }") is None
    assert seen == [({a, b}, {a, b}, set()), ({a}, set(), {b}), ({a, b}, {b}, set()), ({b}, set(), {a})]


@places("oxigraph")
def test_a_rule_may_take_longer_than_a_claim_lasts(place):
    recorder = place.recorder(validate=lambda *_: time.sleep(2.2), claim_seconds=2)
    assert recorder.update(PREFIXES + "INSERT DATA { :a :p 1 }") == place.archive().commits()[0]
    assert place.leftovers() == set()


# Programs that already write.


@places("file", "oxigraph")
def test_a_graph_commits_and_rolls_back(place):
    graph = place.recorder().graph("Routine")
    graph.add((EX.a, EX.p, EX.b))
    first = graph.commit()
    graph.add((EX.a, EX.q, EX.b))
    graph.rollback()
    assert graph.commit() is None
    update(place, "INSERT DATA { :b :p :c }")
    assert set(graph) == set(graph + rdflib.Graph()) == {(EX.a, EX.p, EX.b), (EX.b, EX.p, EX.c)}
    graph.remove((EX.b, None, None))
    last = graph.commit("Tidy", agent=EX.bob)
    assert (first.description, last.description, last.agents) == ("Routine", "Tidy", (EX.bob,))
    graph.add((EX.c, EX.p, EX.c))
    graph.close(commit_pending_transaction=True)
    assert place.data() == {Quad(A, P, B, DEFAULT), Quad(C, P, C, DEFAULT)}


@places("file", "oxigraph")
def test_a_graph_knows_the_callers_blank_node_after_a_commit(place):
    graph = place.recorder().graph()
    address = rdflib.BNode()
    graph += [(EX.a, EX.address, address), (address, EX.town, Literal("Bath")), (address, EX.old, EX.b)]
    graph.commit()
    assert (EX.a, EX.address, address) in graph
    graph.set((address, EX.town, Literal("Wells")))
    graph.update(PREFIXES + "DELETE WHERE { ?node :old ?any }", initBindings={"node": address})
    graph.commit()
    now = place.archive().at()
    assert set(now.predicate_objects(now.value(EX.a, EX.address))) == {(EX.town, Literal("Wells"))}
    assert len(now) == 2


@places("file")
def test_a_graph_starts_afresh_after_a_conflict_and_keeps_its_changes_after_a_refusal(place):
    graph = place.recorder(validate=isbn_is_unique).graph()
    graph.set((EX.a, EX.isbn, Literal("1")))
    update(place, 'INSERT DATA { :a :isbn "2" }')
    with pytest.raises(ConflictError):
        graph.commit()
    assert set(graph) == {(EX.a, EX.isbn, Literal("2"))}
    graph += [(EX.b, EX.isbn, Literal("2")), (EX.b, EX.p, EX.c)]
    with pytest.raises(DuplicateError):
        graph.commit()
    graph.set((EX.b, EX.isbn, Literal("3")))
    assert len(graph.commit().delta.added) == 2


@places("file")
def test_a_rollback_in_an_edit_goes_back_to_its_start_or_to_its_last_commit(place):
    update(place, "INSERT DATA { GRAPH :g { :a :p :b, :c } }")
    with place.recorder().edit() as graph:
        graph.remove((EX.a, None, None))
        graph.rollback()
        graph.remove((EX.a, EX.p, EX.b))
        graph.add((EX.a, EX.q, EX.b))
        graph.commit()
        graph.remove((EX.a, None, None))
        graph.add((EX.a, EX.p, EX.b))
        graph.add((EX.b, EX.p, EX.b))
        graph.rollback()
    assert place.data() == {Quad(A, P, C, G), Quad(A, Q, B, G)}
    assert len(place.archive().commits()) == 2


class CountingStore(Memory):
    served = 0

    def triples(self, pattern, context=None):
        for found in super().triples(pattern, context):
            self.served += 1
            yield found


def test_the_truth_of_a_graph_does_not_read_the_store():
    """pySHACL tests a graph's truth before it validates one node."""
    store = CountingStore()
    graph = Recorder(rdflib.Dataset(store)).graph()
    graph += [(EX[f"e{number}"], EX.p, Literal(number)) for number in range(300)]
    graph.commit()
    store.served = 0
    assert graph
    assert store.served < 100


@places("file", "dataset", "oxigraph", "virtuoso")
def test_a_graph_is_true_just_while_it_has_a_triple(place):
    graph = place.recorder().graph()
    assert not graph
    graph += [(EX.a, EX.p, EX.b), (EX.a, EX.q, EX.b), (EX.b, EX.p, EX.b)]
    assert graph
    graph.commit()
    graph.remove((EX.a, None, None))
    assert graph
    graph.remove((EX.b, None, None))
    assert not graph


@places("oxigraph")
def test_rdflibs_own_update_store_can_be_recorded_in(place):
    (server,) = place.servers
    store = SPARQLUpdateStore(server.url, server.update_url)
    for number, given in enumerate([store, rdflib.Dataset(store)]):
        Recorder(given).update(PREFIXES + f"INSERT DATA {{ :a :p {number} }}")
    assert len(Archive(store).commits()) == len(place.data()) == 2
    with pytest.raises(UsageError, match="SPARQLUpdateStore"):
        Recorder(SPARQLStore(server.url))


@places("file")
def test_each_call_can_name_its_agent(place):
    recorder = place.recorder()
    first = recorder.update(PREFIXES + "INSERT DATA { :a :p 1 . :b :p 2 }", agent=EX.bob)
    with recorder.edit(agent=EX.bob) as graph:
        graph.add((EX.a, EX.q, EX.b))
    recorder.revert(recorder.merge(EX.a, EX.b, agent=EX.bob), agent=EX.bob)
    recorder.restore(EX.a, first, agent=EX.bob)
    recorder.erase(EX.b, agent=EX.bob)
    recorder.replace(rdflib.Graph(), allow_empty=True, agent=EX.bob)
    assert [commit.agents for commit in place.archive().commits()] == [(EX.bob,)] * 7
