"""Which engine runs a query, what both take from rdflib, and what a query costs."""

import logging
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from itertools import permutations

import pyshacl
import pytest
import rdflib
from rdflib import XSD, Literal
from rdflib.plugins import sparql
from rdflib.plugins.sparql import prepareQuery
from rdflib.plugins.sparql.evaluate import evalBGP
from rdflib.plugins.sparql.operators import register_custom_function, unregister_custom_function
from rdflib.plugins.stores.memory import Memory
from support.command import command
from support.costs import lines_run
from support.oracle import EX, retitled

from rdflib_timetravel import Archive, HistoryWarning, Recorder, UsageError
from rdflib_timetravel._archive.question import items
from rdflib_timetravel._store import bound_query
from rdflib_timetravel.testing import History

PREFIX = f"PREFIX : <{EX}> "
ENGINES = ["native", "rdflib"]
#: rdflib's SUBSTR gives nothing for a start before the first character, so this tells who evaluated it.
TELLTALE = "SELECT (SUBSTR('tern', 0, 3) AS ?x) { }"


def engine_of(rows):
    return "native" if [str(row.x) for row in rows] == ["te"] else "rdflib"


@pytest.mark.parametrize(
    ("chosen", "at_a_moment", "across_time"),
    [(None, "rdflib", "native"), ("native", "native", "native"), ("rdflib", "rdflib", "rdflib")],
)
def test_which_engine_runs_where(chosen, at_a_moment, across_time):
    archive = retitled().archive(engine=chosen)
    for query in (TELLTALE, prepareQuery(TELLTALE)):
        assert engine_of(archive.at("2021").query(query)) == at_a_moment
        assert engine_of(archive.dataset("2021").query(query)) == at_a_moment
        assert engine_of(next(iter(archive.query_versions(query))).result) == across_time


@pytest.mark.parametrize("engine", ENGINES)
def test_bindings_prefixes_and_prepared_queries(engine):
    past = retitled().archive(engine=engine).at("2020-06")
    text = "SELECT ?s ?t { ?s ex:title ?t }"
    for query in (text, prepareQuery(text, initNs={"ex": EX})):
        rows = past.query(query, initNs={"ex": EX}, initBindings={"s": EX.a})
        assert [tuple(row) for row in rows] == [(EX.a, Literal("v1"))]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_registered_function(engine):
    register_custom_function(EX.shout, lambda text: Literal(f"{text}!"))
    try:
        rows = (
            retitled()
            .archive(engine=engine)
            .at()
            .query(PREFIX + "SELECT (:shout(?t) AS ?x) { :a :title ?t }")
        )
    finally:
        unregister_custom_function(EX.shout)
    assert [str(row.x) for row in rows] == ["v2!"]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_custom_evaluation_gets_the_query_whole(engine, monkeypatch):
    seen = []

    def watch(context, part):
        seen.append(part.name)
        raise NotImplementedError

    monkeypatch.setitem(sparql.CUSTOM_EVALS, "watch", watch)
    versions = retitled().archive(engine=engine).query_versions(PREFIX + "SELECT ?t { :a :title ?t }")
    assert [[str(row.t) for row in period.result] for period in versions] == [[], ["v1"], ["v2"]]
    assert {"SelectQuery", "Project", "BGP"} <= set(seen)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sparql_constraint_of_pyshacl(engine):
    shapes = f"""@prefix sh: <http://www.w3.org/ns/shacl#> .
        <urn:shape> a sh:NodeShape ; sh:targetSubjectsOf <{EX.title}> ; sh:sparql [ sh:select '''
            SELECT $this ?value {{ $this <{EX.title}> ?value FILTER NOT EXISTS {{ $this <{EX.cites}> ?b }} }}''' ] ."""
    archive = retitled().archive(engine=engine)
    reports = [pyshacl.validate(archive.at(year), shacl_graph=shapes)[1] for year in ("2020", "2022")]
    assert [list(report.objects(None, rdflib.SH.focusNode)) for report in reports] == [[EX.b], []]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_columns_of_a_star_are_in_the_order_of_the_text(engine, tmp_path):
    retitled().write(tmp_path / "history.nq")
    program = (
        "import sys; from rdflib_timetravel import Archive\n"
        "result = Archive(sys.argv[1], engine=sys.argv[2]).at('2021').query('SELECT * { ?z ?m ?a }')\n"
        "print(*result.vars); print(list(result))"
    )
    outputs = set()
    for seed in "12":
        command = [sys.executable, "-c", program, tmp_path / "history.nq", engine]
        outputs.add(subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": seed}, text=True))
    (output,) = outputs
    assert output.startswith("z m a\n")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT * {\n { ?s ?p ?o .\n   ?s ?q }\n}", r"line 3, column 10\)\n +\?s \?q }\n +\^"),
        ("SELECT * { ?s nowhere:p ?o }", "nowhere:.*line 1, column 15"),
        ("ASK " + "{" * 65 + "}" * 65, "more than 64 levels"),
        ("ASK { ?s ?p ?o " + "OPTIONAL { ?s ?p ?o } " * 2000 + "}", "more than 300 patterns"),
        ("ASK { FILTER(" + "1 + " * 5000 + "1) }", "more than 300 patterns or operators"),
    ],
    ids=["nested", "prefix", "deep", "long", "sum"],
)
def test_a_query_that_cannot_be_run_says_why(engine, query, message):
    with pytest.raises(UsageError, match=message):
        retitled().archive(engine=engine).at().query(query)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("size", [60, 140, 290])
def test_a_long_query_within_the_limit_is_answered_or_refused_in_words(engine, size):
    archive = retitled().archive(engine=engine)
    for where in [
        "OPTIONAL { ?s :cites ?o } " * size,
        "FILTER(1" + " + 1" * size + ")",
        "?s :title ?t . " * size,
    ]:
        try:
            assert len(archive.at("2022").query(f"{PREFIX} SELECT ?s {{ ?s :title ?t . {where} }}")) == 1
        except UsageError as error:
            assert size > 60, error  # noqa: PT017


def test_the_log_says_once_what_would_help_a_slow_query(monkeypatch, caplog):
    monkeypatch.setattr(bound_query, "_SLOW", 0)
    archive = retitled().archive()
    with caplog.at_level(logging.WARNING, "rdflib_timetravel"):
        for year in ("2020", "2021"):
            archive.at(year).query("ASK { ?s ?p ?o }")
    (message,) = caplog.messages
    assert 'engine="native"' in message


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "where",
    [
        ":a :price+ 9.90",
        "VALUES ?s { :a } ?s :price+ 9.90",
        "9.90 ^:price+ :a",
        ":a :price ?o VALUES ?o { 9.90 7 }",
        "VALUES ?o { 9.90 7 } :a :price+ ?o",
        ":a ?p ?o FILTER EXISTS { :a (:price|:cost)* 9.90 }",
    ],
)
def test_a_constant_matches_what_the_server_made_of_it(engine, where, oxigraph):
    """The update says 9.90, and Oxigraph holds 9.9."""
    price = Literal("9.90", datatype=XSD.decimal)
    history = (
        History()
        .commit("2020", add=[(EX.a, EX.price, price)])
        .commit("2022", remove=[(EX.a, EX.price, price)])
    )
    assert (
        Archive(oxigraph.load(history), engine=engine)
        .at("2021")
        .query(f"{PREFIX} ASK {{ {where} }}")
        .askAnswer
    )


# Plans.

PATTERNS = ["?a a :Work", "?v a :Volume", "?a :partOf ?v", "VALUES ?v { :v1 :v2 }", "FILTER(?a != :w)"]


def test_the_plan_does_not_depend_on_how_the_query_was_typed(tmp_path):
    retitled().write(tmp_path / "history.nq")
    plans = set()
    for patterns in list(permutations(PATTERNS))[::7]:
        query = f"{PREFIX} SELECT ?a {{ {' . '.join(patterns)} }}"
        plans.add(command("query", "--data", tmp_path / "history.nq", "--explain", query).out)
    (plan,) = plans
    assert plan.splitlines() == [
        "engine: native",
        "take ?v from :v1, :v2",
        "look up ?v rdf:type :Volume for each ?v",
        "look up ?a :partOf ?v for each ?v",
        "filter (?a != :w)",
        "look up ?a rdf:type :Work for each ?a",
        "select ?a",
    ]


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("engine", ENGINES)
def test_an_answer_that_rests_on_damage_warns_whatever_the_plan(engine, index, tmp_path):
    """The update that retitled :a is unreadable, so its title in 2020 is in doubt."""
    history = retitled().nquads()
    assert history.count("DELETE DATA { GRAPH <https://example.org/g> { <https://example.org/a>") == 1
    history = history.replace("DELETE DATA { GRAPH <https://example.org/g> { <https://example.org/a>", "?")
    (tmp_path / "history.nq").write_text(history)
    for where in [
        "?s :title ?t",
        ":a :title 'v1'",
        "?s :cites :b . ?s :title ?t",
        "VALUES ?s { :a :b } ?s :title ?t",
        f"VALUES ?s {{ :a {' '.join(f':other{n}' for n in range(20))} }} OPTIONAL {{ ?s :title ?t }}",
        "?s :cites :b OPTIONAL { ?s :title ?t }",
        "?s :cites ?b . ?other :title ?t FILTER(?s = ?other)",
        "?s :cites :b MINUS { ?s :title 'v1' }",
        "?s :cites :b FILTER NOT EXISTS { ?s :title ?t }",
        "?s ^:cites/:title+ ?t",
        "GRAPH ?g { ?s :title ?t }",
    ]:
        archive = Archive(tmp_path / "history.nq", engine=engine, index=index and tmp_path / "index.db")
        query = f"{PREFIX} SELECT (COUNT(*) AS ?n) {{ {where} }}"
        for _ in ("cold", "warm"):
            with pytest.warns(HistoryWarning, match="example.org/a"):
                archive.at("2020-06").query(query)
            with pytest.warns(HistoryWarning, match="example.org/a"):
                list(archive.query_versions(query))


# Costs. Lines run and triples read are counted, so no clock is involved.


@pytest.mark.parametrize(
    "query",
    [
        "SELECT ?o { :a :p ?o }",
        "SELECT * { :a :p ?o ; :p ?other }",
        "SELECT (MAX(?o) AS ?most) (COUNT(*) AS ?n) { ?s :p ?o FILTER NOT EXISTS { ?s :q ?o } }",
    ],
)
def test_a_query_across_versions_costs_linear_time(query, tmp_path):
    cost = {}
    for number in (100, 400):
        history, start = History(), datetime(2020, 1, 1, tzinfo=UTC)
        for n in range(number):
            old = [(EX.a, EX.p, Literal(n - 1))] if n else []
            history.commit(start + timedelta(minutes=n), add=[(EX.a, EX.p, Literal(n))], remove=old)
        history.write(tmp_path / f"{number}.nq")
        archive = Archive(tmp_path / f"{number}.nq")
        list(archive.query_versions(PREFIX + query))
        cost[number] = lines_run(lambda: list(archive.query_versions(PREFIX + query)))  # noqa: B023
    assert cost[400] / cost[100] < 5


@pytest.mark.parametrize(
    "rest",
    [
        "?b :q ?y FILTER(?x = ?y)",
        "?b :q ?y FILTER(LCASE(?y) = LCASE(?x) && ?a != ?b)",
        "BIND(UCASE(?x) AS ?u) ?b :q ?y BIND(UCASE(?y) AS ?v) FILTER(?u = ?v && ?a != ?b)",
        "OPTIONAL { ?b :q ?y FILTER(?x = ?y) }",
        "FILTER EXISTS { ?b :q ?y FILTER(?x = ?y) }",
    ],
)
def test_patterns_that_only_an_equality_connects_cost_linear_time(rest):
    cost = {}
    for size in (100, 400):
        triples = [(EX[f"{name}{n}"], EX[name], Literal(f"v{n}")) for n in range(size) for name in "pq"]
        past = History().commit("2020", add=triples).archive(engine="native").at("2021")
        query = f"{PREFIX} SELECT ?a {{ ?a :p ?x . {rest} }}"
        assert len(past.query(query)) == size
        cost[size] = lines_run(lambda: past.query(query))  # noqa: B023
    assert cost[400] / cost[100] < 5


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("path", [":partOf*", ":partOf?/:partOf?"])
def test_a_path_of_no_length_does_not_read_every_node(tmp_path, engine, index, path):
    cost = {}
    for size in (100, 800):
        triples = [(EX[f"other{n}"], EX.p, Literal(n)) for n in range(size)]
        triples += [(EX[f"book{n}"], rdflib.RDF.type, EX.Book) for n in range(9)]
        History().commit("2020", add=[*triples, (EX.book0, EX.partOf, EX.series)]).write(
            tmp_path / f"{size}.nq"
        )
        archive = Archive(tmp_path / f"{size}.nq", engine=engine, index=index and tmp_path / f"{size}.db")
        past = archive.at("2021")
        assert set(past.objects(None, EX.partOf)) == {EX.series}
        query = f"{PREFIX} SELECT DISTINCT ?whole {{ ?book a :Book ; {path} ?whole }}"
        assert len(past.query(query)) == 10
        cost[size] = lines_run(lambda: past.query(query))  # noqa: B023
    assert cost[800] / cost[100] < 1.5


@pytest.mark.parametrize("query", ["ASK { ?a :next ?b . ?b :next ?c }", "SELECT ?a { ?a :next ?b } LIMIT 3"])
def test_a_query_across_versions_stops_early_and_still_finds_its_first_rows(query, tmp_path):
    """The index has the entities in another order than that of their creation, and one has no provenance."""
    cost = {}
    for size in (700, 2800):
        history, start = History(), datetime(2020, 1, 1, tzinfo=UTC)
        for first in [*range(size - 6, size), 0]:
            numbers = [first] if first else range(size - 6)
            links = [(EX[f"e{n:04}"], EX.next, EX[f"e{n + 1:04}"]) for n in numbers]
            history.commit(start + timedelta(days=len(history.times)), add=links)
        path = tmp_path / f"{size}.nq"
        path.write_text(f"{history.nquads()}<{EX.z}> <{EX.next}> <{EX.zz}> .\n")
        Archive(path, index=tmp_path / f"{size}.db").times()
        versions = Archive(path, index=tmp_path / f"{size}.db").query_versions(PREFIX + query)
        periods = []
        cost[size] = lines_run(lambda: periods.extend(versions))  # noqa: B023
        sizes = [(period.start and period.start.day, len(items(period.result))) for period in periods]
        if query.startswith("ASK"):
            assert [(period.start and period.start.day, period.result) for period in periods] == [
                (None, False),
                (2, True),
            ]
        else:
            assert sizes[:3] == [(None, 1), (1, 2), (2, 3)]
            assert {count for _, count in sizes[3:]} <= {3}
    assert cost[2800] < 1.5 * cost[700]


class Counting(Memory):
    """Counts the triples that it hands out."""

    served = 0

    def triples(self, pattern, context=None):
        for found in super().triples(pattern, context):
            self.served += 1
            yield found


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("where", ["?s ?p ?o VALUES ?s { :e0 }", "?s ?p ?o FILTER(?s = :e0)"])
def test_a_query_about_one_entity_does_not_read_the_store(engine, where):
    store = Counting()
    data = rdflib.Dataset(store)
    with Recorder(data).edit() as graph:
        for n in range(300):
            graph.add((EX[f"e{n}"], EX.title, Literal(f"Title {n}")))
    store.served = 0
    assert len(Archive(data, engine=engine).at().query(f"{PREFIX} SELECT * {{ {where} }}")) == 1
    assert store.served < 100


# Updates.


@pytest.mark.parametrize("engine", ENGINES)
def test_an_update_takes_values_and_prefixes_apart_from_its_text(tmp_path, engine):
    recorder = Recorder(tmp_path / "store.nq", engine=engine)
    hostile = Literal('" } ; DROP ALL ; #')
    recorder.update("INSERT DATA { ex:a ex:title 'old' . ex:b ex:title 'kept' }", initNs={"ex": EX})
    text = "DELETE { ?s ex:title ?old } INSERT { ?s ex:title ?new } WHERE { ?s ex:title ?old }"
    recorder.update(text, initNs={"ex": EX}, initBindings={"s": EX.a, "new": hostile})
    titles = Archive(tmp_path / "store.nq").at().subject_objects(EX.title)
    assert dict(titles) == {EX.a: hostile, EX.b: Literal("kept")}


@pytest.mark.parametrize("engine", ENGINES)
def test_an_update_inside_an_edit_reads_the_union_and_keeps_spellings(tmp_path, engine):
    recorder = Recorder(tmp_path / "store.nq", engine=engine)
    recorder.update(f"{PREFIX} INSERT DATA {{ GRAPH :g {{ :a :old '01'^^<{XSD.integer}> ; :name 'A' }} }}")
    with recorder.edit() as graph:
        graph.update(PREFIX + "DELETE { ?s :name ?n } WHERE { ?s :name ?n FILTER(false) }")
        graph.update(PREFIX + "DELETE { ?s :old ?o } INSERT { ?s :new ?o } WHERE { ?s :old ?o }")
    data = [
        line for line in (tmp_path / "store.nq").read_text().splitlines() if line.startswith(f"<{EX.a}> ")
    ]
    assert sorted(data) == [
        f'<{EX.a}> <{EX.name}> "A" <{EX.g}> .',
        f'<{EX.a}> <{EX.new}> "01"^^<{XSD.integer}> <{EX.g}> .',
    ]


def recorded(tmp_path):
    return Archive(tmp_path / "store.nq").at()


@pytest.mark.parametrize(("chosen", "used"), [(None, "native"), ("native", "native"), ("rdflib", "rdflib")])
def test_which_engine_runs_an_update(tmp_path, chosen, used):
    recorder = Recorder(tmp_path / "store.nq", engine=chosen)
    update = PREFIX + "INSERT {{ :{} :p ?x }} WHERE {{ BIND(SUBSTR('tern', 0, 3) AS ?x) }}"
    recorder.update(update.format("called"))
    with recorder.edit() as graph:
        graph.update(update.format("edited"))
    option = ["--engine", chosen] if chosen else []
    assert command("record", "-d", tmp_path / "store.nq", "-u", update.format("typed"), *option).status == 0
    for subject in (EX.called, EX.edited, EX.typed):
        assert engine_of(recorded(tmp_path).query(f"SELECT ?x {{ <{subject}> ?p ?x }}")) == used


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("start", "where", "found"),
    [
        ("", "?s :p ?o", {"a"}),
        ("", "GRAPH ?g { ?s :p ?o }", {"b", "c"}),
        ("", "GRAPH :h { ?s :p ?o }", {"c"}),
        ("USING :g", "?s :p ?o", {"b"}),
        ("USING :g", "GRAPH ?g { ?s :p ?o }", set()),
        ("USING NAMED :h", "{ ?s :p ?o } UNION { GRAPH ?g { ?s :p ?o } }", {"c"}),
    ],
)
def test_the_graphs_that_an_update_reads(tmp_path, engine, start, where, found):
    recorder = Recorder(tmp_path / "store.nq", engine=engine)
    recorder.update(PREFIX + "INSERT DATA { :a :p 1 GRAPH :g { :b :p 1 } GRAPH :h { :c :p 1 } }")
    recorder.update(f"{PREFIX} INSERT {{ :it :found ?s }} {start} WHERE {{ {where} }}")
    assert set(recorded(tmp_path).objects(EX.it, EX.found)) == {EX[name] for name in found}


def test_an_update_can_call_a_function_that_reads_the_graph(tmp_path):
    def title_of(expression, solution):
        return solution.ctx.graph.value(expression.expr[0], EX.title)

    recorder = Recorder(tmp_path / "store.nq")
    recorder.update(PREFIX + "INSERT DATA { :a :cites :b . :b :title 'Emma' }")
    register_custom_function(EX.titleOf, title_of, raw=True)
    try:
        recorder.update(PREFIX + "INSERT { ?s :note ?t } WHERE { ?s :cites ?o BIND(:titleOf(?o) AS ?t) }")
    finally:
        unregister_custom_function(EX.titleOf)
    assert recorded(tmp_path).value(EX.a, EX.note) == Literal("Emma")


def test_custom_evals_take_part_in_an_update(tmp_path, monkeypatch):
    def with_synonyms(context, part):
        if part.name != "BGP":
            raise NotImplementedError
        return evalBGP(context, [(s, EX.title if p == EX.name else p, o) for s, p, o in part.triples])

    recorder = Recorder(tmp_path / "store.nq")
    recorder.update(PREFIX + "INSERT DATA { :a :title 'Emma' }")
    monkeypatch.setitem(sparql.CUSTOM_EVALS, "synonyms", with_synonyms)
    recorder.update(PREFIX + "INSERT { ?s :note ?name } WHERE { ?s :name ?name }")
    assert recorded(tmp_path).value(EX.a, EX.note) == Literal("Emma")
