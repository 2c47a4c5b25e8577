"""Opening the store, and rdflib's Store contract."""

import json
import pickle
import sys
from datetime import UTC, date, datetime, timedelta, timezone

import pytest
import rdflib
from rdflib import XSD, Literal, URIRef
from rdflib.plugins.sparql import prepareQuery
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from support import shell
from support.oracle import EX, bag, parsed, quads, retitled, titles
from support.provenance import snapshot, title

import rdflib_timetravel
from rdflib_timetravel import (
    Archive,
    Dataset,
    Endpoint,
    Graph,
    ReadOnlyError,
    TimeTravelError,
    TimeTravelStore,
)
from rdflib_timetravel.testing import History

THEN = ["gone", "v1"]


@pytest.fixture
def files(tmp_path):
    paths = tmp_path / "the data.nq", tmp_path / "prov.nq.gz"
    retitled().write(*paths)
    return paths


def opened(graph, configuration):
    assert graph.open(configuration) == rdflib.store.VALID_STORE
    return graph


def test_every_way_of_opening(files, tmp_path):
    data, provenance = files
    graphs = [
        Graph(store="TimeTravel", at="2020-06-01", data=data, provenance=provenance),
        Graph(store="TimeTravel", at="2020-06-01", data=tmp_path),
        opened(
            rdflib.Graph(store="TimeTravel"), f"data='{data}' provenance={provenance} at='2020-06-01 12:00'"
        ),
        opened(
            rdflib.Graph(store="TimeTravel"),
            f"data='{data}' data={provenance} at=2020 cache_size=10 cache_ttl=1.5",
        ),
        opened(rdflib.Graph(store="TimeTravel"), {"data": [data, provenance], "at": date(2020, 6, 1)}),
        rdflib.Graph(store=TimeTravelStore(data=[str(data), provenance], at="2020-06")),
        opened(Graph(store="TimeTravel", at="2020"), str(tmp_path)),
        Dataset(store="TimeTravel", default_union=True, at="2020", data=tmp_path),
        Archive(data, provenance).at("2020"),
    ]
    assert [titles(graph) for graph in graphs] == [THEN] * len(graphs)


def test_every_kind_of_source(oxigraph, union, files):
    data, provenance = retitled().ocdm()
    oxigraph.load(files[0].read_text())
    union.load(provenance.serialize(format="nquads"))
    pairs = [
        (oxigraph.url, union.url),
        (Endpoint(oxigraph.url, timeout=5), SPARQLStore(union.url)),
        (rdflib.Graph(SPARQLStore(oxigraph.url), EX.g), rdflib.Dataset(SPARQLStore(union.url))),
        ([oxigraph.url, union.url], None),
        (data.graph(EX.g), provenance.store),
        (data, [files[1], union.url]),
    ]
    assert [titles(Archive(*pair).at("2020")) for pair in pairs] == [THEN] * len(pairs)
    with pytest.raises(TimeTravelError, match=f"{oxigraph.url} holds no OCDM provenance"):
        titles(Archive(data, [union.url, oxigraph.url]).at("2020"))


def test_an_endpoint_is_also_a_store_of_the_present(union):
    present = rdflib.Graph(Endpoint(union.load(retitled())))
    assert titles(present) == ["v2"]
    assert len(present.query(f"CONSTRUCT WHERE {{ <{EX.a}> ?p ?o }}")) == 2


def test_from_config(files, tmp_path, oxigraph):
    config = tmp_path / "config.json"
    sections = {
        "dataset": {
            "triplestore_urls": [oxigraph.load(files[0].read_text())],
            "file_paths": [],
            "is_quadstore": True,
        },
        "provenance": {"triplestore_urls": [], "file_paths": [files[1].name], "is_quadstore": True},
    }
    config.write_text(
        json.dumps({**sections, "fuseki_full_text_search": "no", "sparql_timeout": 5}), encoding="utf-8-sig"
    )
    assert titles(Archive.from_config(config, untracked="hide").at("2020")) == THEN
    config.write_text(json.dumps({"dataset": sections["dataset"]}))
    with pytest.raises(TimeTravelError, match='"provenance" must give'):
        Archive.from_config(config)


def test_our_graphs_are_ordinary_with_any_other_store():
    assert len(Graph().add((EX.a, EX.p, EX.b)) + Graph(store="Memory")) == 1
    assert len(Dataset().add((EX.a, EX.p, EX.b, EX.g))) == 1


@pytest.mark.parametrize(
    ("when", "expected"),
    [
        ("2014", "2013-12-31T23:00:00"),
        ("2014-06", "2014-05-31T22:00:00"),
        (date(2014, 6, 1), "2014-05-31T22:00:00"),
        ("2014-06-01 12:30", "2014-06-01T10:30:00"),
        ("2014-06-01T24:00:00Z", "2014-06-02T00:00:00"),
        ("2014-06-01+05:00", "2014-05-31T19:00:00"),
        (Literal("2014-06-01T12:00:00.5-01:00", datatype=XSD.dateTime), "2014-06-01T13:00:00.500"),
        (datetime(2014, 6, 1, 12), "2014-06-01T10:00:00"),
        (datetime(2014, 6, 1, 12, tzinfo=timezone(timedelta(hours=9))), "2014-06-01T03:00:00"),
    ],
)
def test_spellings_of_a_moment(when, expected):
    assert retitled().archive(timezone="Europe/Rome").at(when).store.at == datetime.fromisoformat(
        expected + "Z"
    )


def test_no_moment_means_when_the_view_was_made():
    before = datetime.now(UTC)
    view = retitled().commit("2999", add=[(EX.c, EX.title, Literal("future"))]).archive().at()
    assert before <= view.store.at <= datetime.now(UTC)
    assert titles(view) == ["v2"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"data": "missing.nq"}, "missing.nq: no such file"),
        ({"data": ""}, "empty string"),
        ({"data": []}, "list of sources is empty"),
        ({"data": 7}, "type int cannot be read"),
        ({"data": "ftp://127.0.0.1/x"}, "http:// or https://"),
        ({"at": "03/04/2021"}, "day and month is ambiguous"),
        ({"at": "2021-02-30"}, "day is out of range"),
        ({"at": "yesterday"}, "not ISO 8601"),
        ({"at": 2021}, "give a datetime"),
        ({"timezone": "Mars/Olympus"}, "unknown timezone"),
        ({"untraked": "hide"}, "did you mean 'untracked'"),
        ({"on_damage": "ignore"}, "must be 'warn' or 'raise'"),
        ({"cache_size": -1}, "cache_size must be"),
        ({"cache_ttl": "soon"}, "cache_ttl must be"),
        ({"store": "default", "at": "2020"}, 'store="TimeTravel"'),
        ({}, "not open"),
    ],
)
def test_bad_input_names_its_cause(keywords, message):
    with pytest.raises(TimeTravelError, match=message):
        len(Graph(**{"store": "TimeTravel", **keywords}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data=x at=2020-01-01 12:00", "word 3"),
        ("data='x", "closing quotation"),
        ("at=2020", "no data source"),
        ("at=1 at=2", "twice"),
    ],
)
def test_a_bad_configuration_names_its_cause(text, message):
    with pytest.raises(TimeTravelError, match=message):
        rdflib.Graph(store="TimeTravel").open(text)


def test_closing_and_reopening(files):
    archive = Archive(*files)
    first, second = archive.at("2020"), archive.at("2020")
    with pytest.raises(TimeTravelError, match="already open"):
        first.open(files)
    first.close()
    with pytest.raises(TimeTravelError, match="not open"):
        titles(first)
    with pytest.raises(TimeTravelError, match="never changes"):
        first.open({"data": files, "at": "2021"})
    assert titles(opened(first, files)) == titles(second) == THEN


def test_writes_are_refused_and_the_advice_works():
    archive, triple = retitled().archive(), (EX.a, EX.p, EX.b)
    past, dataset = archive.at("2020"), archive.dataset("2020")
    writes = [
        lambda: past.add(triple),
        lambda: past.addN([(*triple, past)]),
        lambda: past.remove(triple),
        lambda: past.update("CLEAR ALL"),
        lambda: past.parse(data=title("x"), format="nquads"),
        lambda: past.destroy("x"),
        lambda: dataset.remove_graph(EX.g),
    ]
    for write in writes:
        with pytest.raises(Exception, match="read-only. For a mutable copy") as caught:
            write()
        assert isinstance(caught.value, ReadOnlyError | rdflib.exceptions.ParserError)
    copy, whole = rdflib.Graph(), rdflib.Dataset()
    copy += past
    whole += dataset
    assert titles(copy) == THEN
    assert quads(whole) == quads(dataset)


SPREAD = (
    History()
    .commit(
        "2020",
        add=[
            (EX.a, EX.p, EX.b),
            (EX.a, EX.p, EX.b, EX.g),
            (EX.b, EX.p, EX.c, EX.h),
            (EX.b, EX.q, Literal(1), EX.g),
        ],
    )
    .commit("2021", remove=[(EX.b, EX.p, EX.c, EX.h)], add=[(EX.c, EX.p, EX.a, EX.i)])
)


@pytest.mark.parametrize("when", ["2019", "2020", "2021"])
def test_graphs_are_kept_apart(when):
    archive, truth = SPREAD.archive(), SPREAD.expected_dataset(when)
    dataset = archive.dataset(when)
    assert {g.identifier for g in dataset.graphs()} == {g.identifier for g in truth.graphs()}
    assert {g.identifier for g in dataset.store.contexts((EX.a, EX.p, EX.b))} == {
        g.identifier for g in truth.store.contexts((EX.a, EX.p, EX.b))
    }
    assert len(dataset) == len(archive.at(when)) == len(truth)
    assert set(dataset.triples((None, None, None))) == set(truth.default_graph)
    assert quads(parsed(dataset.serialize(format="nquads"))) == quads(truth)
    assert quads(rdflib.Dataset().parse(data=dataset.serialize(), format="trig")) == quads(truth)
    for name in (EX.g, EX.h, EX.i):
        assert set(rdflib.Graph(dataset.store, name)) == set(dataset.graph(name)) == set(truth.graph(name))
        assert ((EX.a, EX.p, EX.b, name) in dataset) == ((EX.a, EX.p, EX.b) in truth.graph(name))
    choices = ([EX.a, EX.b], EX.p, None)
    assert set(archive.at(when).triples_choices(choices)) == set(
        SPREAD.expected(when).triples_choices(choices)
    )


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * { ?s ?p ?o }",
        "SELECT * { GRAPH ?g { ?s ?p ?o } }",
        "SELECT * { GRAPH ?g { :b :p ?o } }",
        "SELECT * { GRAPH ?g { { :b :p ?o } UNION { :c :p ?o } } }",
        "SELECT * { GRAPH ?g { OPTIONAL { :b :q ?o } } }",
        "SELECT * { GRAPH :g { ?s :p ?o } FILTER EXISTS { GRAPH ?h { ?o :p+ ?x } } }",
        "SELECT * FROM :g { ?s ?p ?o }",
        "SELECT * FROM NAMED :g { GRAPH ?g { ?s ?p ?o } }",
    ],
)
@pytest.mark.parametrize("default_union", [False, True])
def test_queries_on_a_dataset(query, default_union):
    for when in ("2020", "2021"):
        truth, dataset = (
            SPREAD.expected_dataset(when),
            SPREAD.archive().dataset(when, default_union=default_union),
        )
        truth.default_union = default_union
        rows = [
            [sorted(row.items()) for row in g.query(query, initNs={"": EX}).bindings]
            for g in (dataset, truth)
        ]
        assert sorted(rows[0]) == sorted(rows[1])


def test_from_a_graph_that_was_empty_is_empty_and_is_not_fetched(proxy_to, oxigraph):
    proxy = proxy_to(oxigraph.url)
    assert list(SPREAD.archive().dataset("2020").query(f"SELECT * FROM <{proxy.url}> {{ ?s ?p ?o }}")) == []


def test_a_graph_named_by_a_blank_node(tmp_path):
    (tmp_path / "x.nq").write_text(title("v1") + f"<{EX.a}> <{EX.p}> <{EX.b}> _:g .\n" + snapshot(1, 2020))
    assert sorted(len(graph) for graph in Archive(tmp_path).dataset().graphs()) == [0, 1, 1]


def test_namespaces_prepared_queries_and_bindings():
    past = retitled().archive().at("2020")
    past.bind("ex", EX)
    assert ("ex", URIRef(EX)) in set(past.namespaces())
    assert "ex:title" in past.serialize(format="turtle")
    text = "SELECT ?t { ?s ex:title ?t }"
    for query in (text, prepareQuery(text, initNs={"ex": EX})):
        assert bag(past.query(query, initBindings={"s": EX.a})) == {(Literal("v1"),): 1}
    assert list(past.query(text, initNs={"ex": "urn:other:"})) == []
    with pytest.raises(TimeTravelError, match="cannot parse the query"):
        past.query("SELECT {")


def test_every_public_name_exists_and_has_a_docstring():
    for module in (rdflib_timetravel, rdflib_timetravel.testing):
        for name in module.__all__:
            found = getattr(module, name)
            assert found.__doc__, name
            members = vars(found).items() if isinstance(found, type) else ()
            assert [
                key for key, member in members if key[0] != "_" and callable(member) and not member.__doc__
            ] == []


def test_from_and_graph_on_one_named_graph():
    history = History().commit("2020", add=[(EX.a, EX.p, EX.g, EX.g), (EX.a, EX.p, EX.h, EX.h)])
    past = rdflib.Graph(history.archive().at("2020").store, EX.g)
    assert bag(past.query(f"SELECT ?o FROM <{EX.h}> {{ ?s ?p ?o }}")) == {(EX.h,): 1}
    assert bag(past.query(f"SELECT ?o ?x {{ ?s ?p ?o GRAPH <{EX.h}> {{ ?s ?p ?x }} }}")) == {(EX.g, EX.h): 1}


def test_a_dataset_source_keeps_its_blank_graph_names():
    source, name = parsed(retitled().nquads()), rdflib.BNode()
    source.graph(name).add((EX.z, EX.p, EX.o))
    assert (EX.z, EX.p, EX.o, name) in quads(Archive(source).dataset("2020"))


def test_data_copied_to_the_default_graph_does_not_make_a_union(oxigraph):
    history = retitled().commit("2023", add=[(EX.z, EX.p, Literal(n), EX.g) for n in range(40)])
    for order in (list, reversed):
        oxigraph.load("\n".join(order(history.nquads().splitlines())))
        oxigraph.update(f"ADD <{EX.g}> TO DEFAULT")
        assert list(Archive(oxigraph.url).dataset("2020").graph(EX.g).subjects(EX.p)) == []


def test_pickling_says_what_to_do():
    with pytest.raises(TimeTravelError, match="pickle a copy"):
        pickle.dumps(retitled().archive().at("2020"))


def test_threads_can_be_the_first_to_parse():
    script = """
import sys
from concurrent.futures import ThreadPoolExecutor
from rdflib_timetravel import Archive
sys.setswitchinterval(1e-6)
views = [Archive(sys.argv[1]).at("2006") for _ in range(8)]
print(set(ThreadPoolExecutor(8).map(lambda view: len(view.query("SELECT ?s { ?s a ?o FILTER(?o != 1) }")), views)))
"""
    assert shell.piped([sys.executable, "-c", script, shell.PLANETS]).out == "{2}\n"
