"""Our histories in other people's tools, and theirs in the recorder."""

import time
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial

import pytest
from rdflib import DCTERMS, Literal, URIRef
from support.oracle import EX
from support.recording import AGENT, PREFIXES, Server, places
from support.spelled import nquads

BOOK, BOOKS = EX["br/1"], EX["br/"]

#: The other tools need a default graph that is the union.
PLACES = ["file", "dataset", "union", "virtuoso", "fuseki_tdb2_union"]


@pytest.fixture
def their_server(place, union):
    """Gives the server for the other tools to work on. A file or a dataset is copied to one, and back."""

    @contextmanager
    def lend():
        if isinstance(place, Server):
            yield place.servers[0]
            return
        union.load(nquads(place.everything()))
        yield union
        place.load(nquads(Server("union", union).everything()))

    return lend


def titles(archive):
    return [str(version.graph.value(BOOK, DCTERMS.title)) for version in archive.history(BOOK)]


def retitle(recorder, title):
    with recorder().edit(f"Call it {title}") as graph:
        graph.set((BOOK, DCTERMS.title, Literal(title)))


def last_number(archive):
    """What the manual says to set another writer's counter to."""
    return int(archive.history(BOOK)[-1].snapshot.rpartition("/")[2])


def next_second():
    """These writers cut their times to the second, which would date them before our last commit."""
    return time.time() + 1


@places(*PLACES)
def test_the_peer_reads_what_we_record(place, their_server):
    helpers = pytest.importorskip("support.peer")
    peer_on, rows, triples = helpers.peer_on, helpers.rows, helpers.triples
    place.load(f'<{EX.old}> <{EX.p}> "untracked" <{EX.g}> .\n<{EX.old}> <{EX.q}> <{EX.a}> <{EX.g}> .\n')
    recorder = place.recorder(graph=EX.g)
    commits = [
        recorder.update(PREFIXES + text, "A message")
        for text in (
            'INSERT DATA { :a :p "one \\"quoted\\" é", 1 ; :q :b . :b :p "b"@en }',
            'DELETE DATA { :old :p "untracked" . :a :p 1 } ; INSERT DATA { :old :p "touched" . :a :p 2 }',
            "DELETE WHERE { :b ?p ?o }",
        )
    ]
    commits += [recorder.revert(commits[1]), recorder.restore(EX.b, commits[0])]
    recorder.tag("spring")
    commits += [recorder.merge(EX.a, EX.b), recorder.erase(EX.old, EX.q)]
    archive = place.archive()
    query = f"SELECT ?s ?o {{ ?s <{EX.p}> ?o }}"
    with their_server() as server, peer_on(server.url) as peer:
        for moment in [datetime(2000, 1, 1, tzinfo=UTC), *[commit.time for commit in commits]]:
            view = archive.at(moment)
            for entity in (EX.a, EX.b, EX.old):
                assert triples(peer.entity(entity, moment)) == set(view.triples((entity, None, None)))
            assert set(rows(peer.version(query, moment), ["s", "o"])) == set(map(tuple, view.query(query)))
        assert peer.history(EX.a) == {version.time: set(version.graph) for version in archive.history(EX.a)}


def oc_ocdm_retitles(server, title, when, counter=None):
    oc_ocdm = pytest.importorskip("oc_ocdm")
    graphs = oc_ocdm.graph.GraphSet(str(EX), wanted_label=False)
    provenance = oc_ocdm.prov.ProvSet(graphs, str(EX), wanted_label=False)
    if counter is None:
        book = graphs.add_br(AGENT)
    else:
        provenance.counter_handler.set_counter(counter, "br", "se", 1)
        book = oc_ocdm.Reader.import_entity_from_triplestore(graphs, server.url, str(BOOK), AGENT)
    book.has_title(title)
    provenance.generate_provenance(when)
    for written in (graphs, provenance):
        oc_ocdm.Storer(written).upload_all(server.update_url)


@places("file")
def test_oc_ocdm_goes_on_from_a_merge_a_tag_and_an_erasure(place, their_server):
    place.load("")
    with their_server() as server:
        oc_ocdm_retitles(server, "First", time.time() - 10)
    recorder = place.recorder(graph=BOOKS)
    recorder.update(f"INSERT DATA {{ <{BOOK}0> <{EX.secret}> 1 }}")
    recorder.merge(BOOK, f"{BOOK}0")
    recorder.tag("spring")
    recorder.erase(BOOK, EX.secret)
    with their_server() as server:
        oc_ocdm_retitles(server, "Second", next_second(), last_number(place.archive()))
    archive = place.archive()
    assert titles(archive) == ["First", "First", "First", "Second"]
    assert list(archive.check()) == []


def rdflib_ocdm_retitles(server, title, when, counter=None):
    ocdm_graph = pytest.importorskip("rdflib_ocdm.ocdm_graph")
    reader = pytest.importorskip("rdflib_ocdm.reader")
    storer = pytest.importorskip("rdflib_ocdm.storer")
    dataset = ocdm_graph.OCDMDataset()
    if counter is not None:
        dataset.provenance.counter_handler.set_counter(counter, str(BOOK))
        reader.Reader.import_entities_from_triplestore(dataset, server.url, [BOOK])
    dataset.preexisting_finished()
    dataset.remove((BOOK, DCTERMS.title, None, BOOKS))
    dataset.add((BOOK, DCTERMS.title, Literal(title), BOOKS), resp_agent=URIRef(AGENT))
    dataset.generate_provenance(when)
    storer.Storer(dataset).upload_all(server.update_url)
    storer.Storer(dataset.provenance).upload_all(server.update_url)


@places(*PLACES)
@pytest.mark.parametrize("they_retitle", [oc_ocdm_retitles, rdflib_ocdm_retitles])
@pytest.mark.parametrize("first", ["they", "we", "nobody"])
def test_we_take_turns_with_another_writer(place, their_server, they_retitle, first):
    # oc_ocdm deletes a string only as an xsd:string, which to Virtuoso is not the plain one.
    recorder = partial(place.recorder, graph=BOOKS, typed_strings=they_retitle is oc_ocdm_retitles)
    if first == "they":
        with their_server() as server:
            they_retitle(server, "first", time.time() - 60)
    else:
        kind = "http://purl.org/spar/fabio/Expression"
        book = f"<{BOOK}> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <{kind}>"
        if first == "we":
            recorder().update(f'INSERT DATA {{ {book} ; <{DCTERMS.title}> "first" }}')
        else:
            place.load(f'{book} <{BOOKS}> .\n<{BOOK}> <{DCTERMS.title}> "first" <{BOOKS}> .\n')
    retitle(recorder, "ours")
    with their_server() as server:
        they_retitle(server, "theirs", next_second(), last_number(place.archive()))
    retitle(recorder, "ours again")
    archive = place.archive(on_damage="raise")
    assert titles(archive) == ["first", "ours", "theirs", "ours again"][first == "nobody" :]
    assert list(archive.check()) == []

    *_, theirs, ours = archive.commits()
    recorder().revert(ours)
    recorder().revert(theirs)
    assert titles(archive)[-2:] == ["theirs", "ours"]
