"""Text indexes on each server: one that works is used, and one that does not never changes the past."""

import hashlib
import json
import warnings

import pytest
from rdflib import RDF, Literal
from support.indexing import as_update, lines_of
from support.oracle import EX, assert_same, every_triple, patterns, retitled, titles
from support.provenance import SPELLINGS, changed_in_2021
from support.proxy import Reply
from support.servers import Virtuoso, post

from rdflib_timetravel import Archive, Endpoint, HistoryWarning
from rdflib_timetravel._sources.sparql import text_search
from rdflib_timetravel.testing import History

#: What each engine's search has in its query.
SEARCHES = {"virtuoso": "bif:contains", "fuseki": "text#query", "blazegraph": "search#search"}
ODD = [
    (EX.c, EX.title, Literal(text), EX.g)
    for text in ("?!", "the near", "line\nbreak", "a.b c-d", "漢字", "Two Words", "x" * 300 + " tail")
]
HISTORY = retitled().commit("2023", add=ODD).commit("2024", remove=ODD)


@pytest.fixture(scope="module")
def unindexed_virtuoso(virtuoso, tmp_path_factory):
    server = Virtuoso(tmp_path_factory.mktemp("unindexed-virtuoso"))
    yield server
    server.close()


def loaded(request, engine, index, nquads):
    """The URL of a server that holds the N-Quads, with an index of the given kind."""
    if engine == "virtuoso":
        if index == "standard":
            return request.getfixturevalue("virtuoso").load(nquads, text_index=True)
        # An index that has once held an update never forgets it, so these need a server of their own.
        server = request.getfixturevalue("unindexed_virtuoso")
        if index == "empty":
            server.sql(
                "DB.DBA.VT_BATCH_UPDATE('DB.DBA.RDF_OBJ', 'ON', null); DB.DBA.RDF_OBJ_FT_RULE_ADD(null, null, 'tests');"
            )
        return server.load(nquads)
    if engine == "fuseki":
        dataset = request.getfixturevalue("fuseki_server").dataset
        if index == "empty":
            return dataset("tdb2", index="standard").load(nquads, indexed=False)
        return dataset(index=index).load(nquads)
    quads = engine == "blazegraph"
    return request.getfixturevalue("blazegraph_server").dataset(quads, index).load(nquads)


def search_of(engine):
    return engine.removesuffix("_triples")


WORKING = [
    ("virtuoso", "standard"),
    ("fuseki", "standard"),
    ("fuseki", "whitespace"),
    ("fuseki", "per_graph"),
    ("blazegraph", "standard"),
    ("blazegraph_triples", "standard"),
]
NOT_WORKING = [
    ("virtuoso", None),
    ("virtuoso", "empty"),
    ("fuseki", None),
    ("fuseki", "empty"),
    ("fuseki", "mismatched"),
    ("blazegraph", None),
    ("blazegraph", "empty"),
    ("blazegraph", "whitespace"),
    ("blazegraph_triples", None),
]


@pytest.mark.parametrize(("engine", "index"), WORKING)
def test_an_index_that_works_is_used_and_gives_the_same_answers(request, proxy_to, engine, index):
    proxy = proxy_to(loaded(request, engine, index, HISTORY.nquads()))
    source = Endpoint(proxy.url, text_search=search_of(engine))
    archive = Archive(source, cache_size=0)
    for pattern in patterns(every_triple(HISTORY)):
        if pattern[0] is None:
            for when in ("2020", "2023"):
                assert_same(archive.at(when), HISTORY.expected(when), pattern)

    proxy.requests.clear()
    assert titles(archive.at("2020")) == ["gone", "v1"]
    scans = [sent.query for sent in proxy.requests if sent.scans_updates and sent.filters_updates]
    assert scans
    assert all(SEARCHES[search_of(engine)] in query for query in scans)


@pytest.mark.parametrize(("engine", "index"), WORKING)
def test_an_index_finds_any_spelling(request, engine, index):
    """The plain updates let the index pass its trial, so it is the index that must find the odd ones."""
    nquads = retitled().nquads().replace(f"<{EX.a}", f"<{EX.plain}")
    entities = {EX[f"a{number}"]: update for number, update in enumerate(SPELLINGS.values())}
    for entity, update in entities.items():
        name = entity.removeprefix(EX)
        own = (
            update.replace(f"<{EX.a}>", f"<{entity}>")
            .replace("e:a ", f"e:{name} ")
            .replace("<a>", f"<{name}>")
        )
        nquads += changed_in_2021(own, entity)
    source = Endpoint(loaded(request, engine, index, nquads), text_search=search_of(engine))
    for predicate, value in [(EX.title, None), (RDF.type, None), (RDF.type, EX.Book)]:
        assert set(Archive(source).at("2020").subjects(predicate, value)) >= entities.keys()


def test_words_within_literals_do_not_vouch_for_an_index_of_whole_iris(fuseki_server):
    """A whitespace tokenizer finds these words as the default analyzer does, but no word of an IRI."""
    old = [(EX[f"s{number}"], EX.title, Literal(f"an word{number} ."), EX.g) for number in range(8)]
    url = fuseki_server.dataset(index="whitespace").load(
        History().commit("2020", add=old).commit("2021", remove=old)
    )
    assert len(titles(Archive(Endpoint(url, text_search="fuseki")).at("2020"))) == 8


def test_many_long_words_are_not_too_complex_for_lucene(fuseki_server):
    values = [EX[hashlib.sha1(bytes([number])).hexdigest()] for number in range(50)]
    links = [(EX.a, EX.p, value, EX.g) for value in values]
    url = fuseki_server.dataset(index="whitespace").load(
        History().commit("2020", add=links).commit("2021", remove=links)
    )
    past = Archive(Endpoint(url, text_search="fuseki")).at("2020")
    assert len(list(past.triples_choices((None, EX.p, values)))) == 50


@pytest.mark.parametrize(("engine", "index"), NOT_WORKING)
def test_an_index_that_does_not_work_warns_and_gives_the_right_past(request, engine, index):
    archive = Archive(
        Endpoint(loaded(request, engine, index, HISTORY.nquads()), text_search=search_of(engine), retries=0)
    )
    with pytest.warns(HistoryWarning, match="the text index .* every update is scanned instead") as caught:
        assert titles(archive.at("2020")) == ["gone", "v1"]
    assert len(caught) == 1
    assert list(archive.at("2020").subjects(None, Literal("gone"))) == [EX.b]


@pytest.mark.parametrize("engine", ["virtuoso", "fuseki", "blazegraph", "qlever", "graphdb:CONNECTOR_NAME"])
def test_the_index_of_another_kind_of_server_warns_and_gives_the_right_past(oxigraph, proxy_to, engine):
    proxy = proxy_to(oxigraph.load(HISTORY))
    # A SERVICE clause would make the server call out, so the proxy would not let one through.
    proxy.fault = lambda request, forward: Reply(400) if "SERVICE" in request.query else forward()
    archive = Archive(Endpoint(proxy.url, text_search=engine, retries=0))
    with pytest.warns(HistoryWarning, match="every update is scanned instead"):
        assert titles(archive.at("2020")) == ["gone", "v1"]
    assert not any("SERVICE" in request.query for request in proxy.requests)


@pytest.mark.parametrize(
    ("setting", "engine"),
    [
        ({"graphdb_connector_name": "CONNECTOR_NAME"}, "graphdb"),
        ({"qlever_full_text_search": "yes"}, "qlever"),
    ],
)
def test_an_index_that_a_configuration_names_is_tried_too(oxigraph, tmp_path, setting, engine):
    side = {"triplestore_urls": [oxigraph.load(HISTORY)], "file_paths": []}
    (tmp_path / "config.json").write_text(json.dumps({"dataset": side, "provenance": side, **setting}))
    with pytest.warns(HistoryWarning, match=f"the text index '{engine}"):
        assert titles(Archive.from_config(tmp_path / "config.json").at("2020")) == ["gone", "v1"]


def test_an_index_that_was_emptied_is_tried_again_on_a_refresh(fuseki_server):
    dataset = fuseki_server.dataset("tdb2", index="standard")
    archive = Archive(Endpoint(dataset.load(HISTORY), text_search="fuseki"))
    with warnings.catch_warnings(action="error"):
        assert titles(archive.at("2020")) == ["gone", "v1"]
    dataset.load(HISTORY, indexed=False)
    archive.refresh()
    with pytest.warns(HistoryWarning, match="every update is scanned instead"):
        assert titles(archive.at("2020")) == ["gone", "v1"]


@pytest.mark.parametrize("engine", ["virtuoso", "fuseki"])
def test_updates_that_an_index_lacks_are_read_without_it(request, engine, monkeypatch):
    """Virtuoso indexes in batches, and a write to Fuseki's underlying dataset goes past its index."""
    late = [(EX[f"late{n}"], EX.title, Literal(f"unindexed{n}"), EX.g) for n in range(2)]
    history = retitled().commit("2023", add=late)
    if engine == "fuseki":
        url = request.getfixturevalue("fuseki_server").dataset("tdb2", index="standard").load(history)
        update_url = url.replace("/query", "-base/update")
    else:
        url = update_url = loaded(request, engine, "standard", history.nquads())
        virtuoso = request.getfixturevalue("virtuoso")
        virtuoso.sql("DB.DBA.VT_BATCH_UPDATE('DB.DBA.RDF_OBJ', 'ON', null);")
        request.addfinalizer(lambda: virtuoso.sql("DB.DBA.VT_BATCH_UPDATE('DB.DBA.RDF_OBJ', 'OFF', null);"))
    archive = Archive(Endpoint(url, text_search=engine), cache_size=0)
    expected = ["unindexed0", "unindexed1", "v2"]
    assert titles(archive.at("2023")) == expected

    def delete(year, quad):
        before = lines_of(history)
        post(update_url, update=as_update(before, lines_of(history.commit(year, remove=[quad]))))

    monkeypatch.setattr(text_search, "_MOST_LACKING", 1)
    delete("2024", late[0])
    assert titles(archive.at("2023")) == expected
    delete("2025", late[1])
    with pytest.warns(HistoryWarning, match="lacks too many updates"):
        assert titles(archive.at("2023")) == expected
