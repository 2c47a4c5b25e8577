"""Erasures: what goes, what stays, and that no trace is left."""

import gzip
import itertools
from pathlib import Path

import pytest
import rdflib
from rdflib import XSD, Literal
from support.oracle import EX
from support.proxy import Proxy, Reply
from support.recording import FILES, PREFIXES, answer, is_long, places
from support.spelled import A, B, C, G, P, Q, Quad, nquads, typed

from rdflib_timetravel import DamageError, Endpoint, Recorder, SourceError, UsageError
from rdflib_timetravel._recorder.targets import endpoint_target

EVERYWHERE = [*FILES, "dataset", "oxigraph", "two oxigraphs", "virtuoso", "fuseki_tdb2"]
SECRET = "s3cr3t"
#: Every way of escaping this leaves SECRET as it is.
ADDRESS = Literal(f'{SECRET} "é" \\u0041\n😀' + " and so on" * 1000)
PROV = "http://www.w3.org/ns/prov#"


def update(place, text, **options):
    return place.recorder().update(PREFIXES + text, **options)


def states(place):
    """The state after each commit, by the commit's id."""
    archive = place.archive()
    return {commit.id: answer(archive, commit, [EX.p, EX.q]) for commit in archive.commits()}


def assert_erased(place, before, is_erased):
    after = states(place)
    erasure = after.popitem()
    assert after == {name: set(itertools.filterfalse(is_erased, state)) for name, state in before.items()}
    assert erasure[1] == list(after.values())[-1]
    assert list(place.archive().check()) == []
    assert place.leftovers() == set()


def with_an_address(place):
    """The address is there from the start, goes, comes back alone, and is then joined by another value."""
    graph = place.recorder(graph=EX.g).graph()
    graph += [(EX.a, EX.p, ADDRESS), (EX.a, EX.q, Literal("kept")), (EX.b, EX.p, EX.a)]
    graph.commit()
    graph.set((EX.a, EX.p, Literal("other é")))
    graph.commit()
    graph.add((EX.a, EX.p, ADDRESS))
    graph.commit()
    return states(place)


@places(*EVERYWHERE)
def test_a_value_goes_from_every_past(place):
    before = with_an_address(place)
    held = place.everything()
    would_go = place.recorder(dry_run=True).erase(EX.a, EX.p, ADDRESS)
    assert would_go.delta.removed == {(EX.a, EX.p, ADDRESS, EX.g)}
    assert place.everything() == held

    erasure = place.recorder().erase(EX.a, EX.p, ADDRESS, "Asked to")
    assert SECRET not in nquads(place.everything())
    assert_erased(place, before, lambda quad: quad[2] == ADDRESS)
    listed = place.archive().commits()[-1]
    for field in ("id", "agents", "description", "entities", "delta"):
        assert getattr(erasure, field) == getattr(listed, field)
    assert not erasure.delta.removed
    assert (
        Quad(f"<{EX.a}/prov/se/4>", "<urn:rdflib-timetravel:erased>", P, f"<{EX.a}/prov/>")
        in place.everything()
    )
    assert place.recorder().erase(EX.a, EX.p, ADDRESS) is None
    with pytest.raises(UsageError, match="is an erasure"):
        place.recorder().revert(erasure)


@places("file", "dataset", "oxigraph", "virtuoso")
def test_a_whole_entity_goes_with_its_blank_nodes_and_the_links_that_it_ever_had(place):
    update(place, f'INSERT DATA {{ :a :p [ :p [ :q "{SECRET}" ] ] . :b :p :a ; :q 1 . :c :p :a }}')
    update(place, "DELETE DATA { :b :p :a }")
    before = states(place)
    assert len(place.recorder().erase(EX.a).entities) == 5
    assert SECRET not in nquads(place.everything())
    assert not any(A in quad.object for quad in place.everything() if "hasUpdateQuery" in quad.predicate)
    assert_erased(place, before, lambda quad: quad[:2] != (EX.b, EX.q))
    assert place.recorder().erase(EX.a) is None
    update(place, "INSERT DATA { :a :p 2 }")
    assert list(place.archive().check()) == []


@places("file")
def test_blank_nodes_go_even_in_a_cycle_but_not_while_another_entity_needs_them(place):
    update(
        place,
        f'INSERT DATA {{ :a :p _:x, _:shared . _:x :p _:y . _:y :p _:x ; :q "{SECRET}" . :b :p _:shared . _:shared :p [ :q 1 ] }}',
    )
    place.recorder().erase(EX.a, EX.p)
    assert SECRET not in nquads(place.everything())
    assert len(place.data()) == 3


@places("file")
def test_an_entity_with_no_history_and_one_that_is_deleted_can_be_erased(place):
    place.load(f'{A} {P} "{SECRET}" .\n{A} {Q} {C} .\n{B} {P} "{SECRET}" .\n')
    update(place, "DELETE WHERE { :b ?p ?o }")
    place.recorder().erase(EX.a, EX.p)
    place.recorder().erase(EX.b)
    assert SECRET not in nquads(place.everything())
    assert set(place.archive().at("2000")) == {(EX.a, EX.q, EX.c)}
    assert [commit.description for commit in place.archive().commits()[1:]] == [
        f"The entity '{EX.a}' has had values of {P} erased.",
        f"The entity '{EX.b}' has been erased.",
    ]
    assert list(place.archive().check()) == []


def foreign_history(data, *updates):
    """A chain for one entity as another writer might have left it, with its strings typed."""
    lines = [f"{A} {P} {value} {G} ." for value in data]
    for number, text in enumerate([None, *updates], 1):
        this = f"<{EX.a}/prov/se/{number}>"
        triples = [
            f"<{PROV}specializationOf> {A}",
            f"<{PROV}generatedAtTime> {typed(f'202{number}-01-01T00:00:00Z', 'dateTime')}",
        ]
        if text:
            quoted = text.replace("\\", "\\\\").replace('"', '\\"')
            triples.append(f"<{PROV}wasDerivedFrom> <{EX.a}/prov/se/{number - 1}>")
            triples.append(f'<https://w3id.org/oc/ontology/hasUpdateQuery> "{quoted}"^^<{XSD.string}>')
        lines += [f"{this} {triple} <https://example.org/all/prov/> ." for triple in triples]
    return "\n".join(lines) + "\n"


@places("file", "dataset", "oxigraph", "virtuoso", "fuseki_tdb2")
@pytest.mark.parametrize(
    ("value", "spellings"),
    [
        (Literal("x7391"), ['"x7391"', '"\\u00787391"', typed("x7391", "string"), "'''x7391'''"]),
        (Literal(7391), ["7391", typed("+07391", "integer"), typed("007391", "integer"), "7391"]),
    ],
    ids=["escaped", "respelt"],
)
def test_a_value_goes_however_another_writer_spelt_it(place, value, spellings):
    verbs = itertools.cycle(["INSERT", "DELETE"])
    updates = [
        f"PREFIX : <{EX}> {next(verbs)} DATA {{ GRAPH :g {{ :a :p {each}, 1 }} }}" for each in spellings
    ]
    place.load(foreign_history(['"kept"'], *updates))
    place.recorder().erase(EX.a, EX.p, value)
    assert not any("7391" in quad.object for quad in place.everything() if "AtTime" not in quad.predicate)
    assert [len(state) for state in states(place).values()] == [1, 2, 1, 2, 1, 1]
    assert list(place.archive().check()) == []


@places("file")
def test_a_value_goes_in_the_form_that_it_had_before_the_store_retyped_it(place):
    place.load(
        foreign_history(
            [typed(7391, "integer"), '"kept"'],
            f"INSERT DATA {{ GRAPH {G} {{ {A} {P} {typed(7391, 'long')} }} }}",
        )
    )
    place.recorder().erase(EX.a, EX.p, Literal(7391))
    assert '7391\\"' not in nquads(place.everything())
    assert list(place.archive().check()) == []


@places("file")
def test_an_unreadable_update_stops_an_erasure_unless_the_whole_entity_goes(place):
    place.load(foreign_history(['"kept"'], f'DELETE DATA {{ {A} {P} "{SECRET}'))
    with pytest.raises(DamageError, match="se/2> cannot be read.*nothing was written"):
        place.recorder().erase(EX.a, EX.p)
    assert place.recorder().erase(EX.b) is None
    place.recorder().erase(EX.a)
    assert SECRET not in nquads(place.everything())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a"], "absolute IRI"),
        ([EX.a, None, Literal(1)], "give its predicate"),
        ([EX.a, EX.p, "text"], "not an RDF term"),
        ([EX["a/prov/se/1"]], "is provenance"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        Recorder(rdflib.Dataset()).erase(*arguments)


@places(*FILES, "oxigraph")
def test_no_file_of_ours_keeps_an_erased_value(place, tmp_path, monkeypatch):
    monkeypatch.setenv("RDFLIB_TIMETRAVEL_CACHE", str(tmp_path / "cache"))

    def files_with_the_secret():
        found = []
        for path in filter(Path.is_file, tmp_path.rglob("*")):
            content = path.read_bytes()
            if SECRET.encode() in (gzip.decompress(content) if path.suffix == ".gz" else content):
                found.append(path.name)
        return found

    with_an_address(place)
    archives = [place.archive(index=index) for index in (tmp_path / "index.db", True)]
    assert all(ADDRESS in archive.at().objects() for archive in archives)
    assert sum(".nq" not in name for name in files_with_the_secret()) >= 2
    place.recorder().erase(EX.a, EX.p, ADDRESS)
    assert not any(ADDRESS in archive.at().objects() for archive in archives)
    assert files_with_the_secret() == []


@places("oxigraph", *(["two oxigraphs", "virtuoso"] if is_long() else []))
def test_an_erasure_that_is_cut_off_at_any_update_is_finished_or_can_be_run_again(place, monkeypatch):
    for name in ("_CAREFUL_LIMITS", "_ROOMY_LIMITS"):
        monkeypatch.setattr(endpoint_target, name, endpoint_target._Limits(whole=4, step=30))
    proxies = [Proxy(server.url, server.update_url) for server in place.servers]
    endpoints = [Endpoint(proxy.url, retries=0) for proxy in proxies]
    outcomes = set()
    for position in itertools.count(1):
        place.load("")
        before = with_an_address(place)
        updates = []

        def cut_off(request, forward, position=position, updates=updates):
            updates += filter(None, [request.update])
            return Reply(reset=True) if len(updates) > position else forward()

        for proxy in proxies:
            proxy.fault = cut_off
        try:
            Recorder(*endpoints, claim_seconds=0.3).erase(EX.a, EX.p, ADDRESS)
        except SourceError:
            outcomes.add(place.recorder().erase(EX.a, EX.p, ADDRESS) is None)
        if len(updates) <= position:
            break
        place.recorder().erase(EX.a, EX.p, ADDRESS)
        assert SECRET not in nquads(place.everything())
        assert_erased(place, before, lambda quad: quad[2] == ADDRESS)
    for proxy in proxies:
        proxy.close()
    assert outcomes == {True, False}


@places("oxigraph")
def test_a_server_that_keeps_an_old_update_is_reported(place, monkeypatch):
    with_an_address(place)
    real = endpoint_target.Updater.operation

    def without_deleting_updates(self, removed, added, guard):
        return real(self, [quad for quad in removed if "hasUpdateQuery" not in quad[1]], added, guard)

    monkeypatch.setattr(endpoint_target.Updater, "operation", without_deleting_updates)
    with pytest.raises(SourceError, match="was made, but .* did not delete the old update") as raised:
        place.recorder().erase(EX.a, EX.p, ADDRESS)
    assert raised.value.written is True


@places("file", "oxigraph")
def test_a_merged_duplicate_that_still_holds_the_value_is_named(place, caplog):
    update(place, "INSERT DATA { :a :q 1, 2 . :b :p 'secret' }")
    recorder = place.recorder()
    recorder.merge(EX.a, EX.b)
    recorder.erase(EX.a, EX.q)
    assert caplog.messages == []
    recorder.erase(EX.a, EX.p)
    recorder.erase(EX.b, EX.p)
    assert caplog.messages == [f"{B} was merged with {A}, and is not erased with it: erase that too"]
