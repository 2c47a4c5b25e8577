"""One query sees a commit whole or not at all, though the commit arrives while it runs."""

import itertools
import multiprocessing
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import settings
from rdflib import Literal
from rdflib.plugins.sparql.operators import register_custom_function, unregister_custom_function
from support.indexing import Held, lines_of
from support.oracle import EX

from rdflib_timetravel import Archive, Endpoint, HistoryWarning, Recorder
from rdflib_timetravel.testing import History

ENGINES = ["rdflib"]
#: Each query gives one row, whose two counts are equal in every state that ever existed.
QUERIES = {
    "two entities": "SELECT ?x ?y { :a :left ?x . :b :right ?y }",
    "two searches": "SELECT ?x ?y { ?s :left ?x . ?t :right ?y }",
    "an entity and a search": "SELECT ?x ?y { :a :left ?x OPTIONAL { ?t :right ?y } }",
    "a creation": "SELECT ?x (MAX(?n) AS ?y) { ?t :born ?n OPTIONAL { :a :left ?x } } GROUP BY ?x",
}


def counted(count):
    return [(EX.a, EX.left, Literal(count), EX.g), (EX.b, EX.right, Literal(count), EX.g)]


def born(count):
    return (EX[f"child{count}"], EX.born, Literal(count), EX.g)


def beginning():
    return History().commit("2020", add=[*counted(0), born(0)])


def count_up(history, count, when):
    return lines_of(history.commit(when, add=[*counted(count), born(count)], remove=counted(count - 1)))


def counts(view, query):
    return [
        tuple(getattr(term, "value", None) for term in row) for row in view.query(f"PREFIX : <{EX}> {query}")
    ]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("query", QUERIES)
@pytest.mark.parametrize("index", ["none", "to be built", "behind"])
def test_a_commit_that_arrives_after_each_request_in_turn(index, query, engine, oxigraph, proxy_to, tmp_path):
    proxy = proxy_to(oxigraph.url)
    for position in itertools.count():
        history = beginning()
        held = Held(lines_of(history), server=oxigraph)
        proxy.fault = None
        path = index != "none" and tmp_path / f"{position}.db"
        archive = Archive(proxy.url, index=path, engine=engine)
        if index == "behind":
            archive.times()
            # Only one of the entities has changed since, so only that one is read again.
            held.become(lines_of(history.commit("2021", add=[(EX.a, EX.title, Literal("A"), EX.g)])))
        later = count_up(history, 1, datetime.now(UTC) - timedelta(seconds=1))

        def commit_in_turn(request, forward, position=position, held=held, later=later):
            reply = forward()
            if request.number == position:
                held.become(later)
            return reply

        proxy.requests.clear()
        proxy.fault = commit_in_turn
        assert counts(archive.at(), QUERIES[query]) in ([(0, 0)], [(1, 1)])
        if len(proxy.requests) <= position:
            break
        assert counts(archive.at(), QUERIES[query]) == [(1, 1)]
    assert position > 0


def test_what_a_view_read_before_a_commit_is_not_joined_to_what_it_reads_after(oxigraph, proxy_to):
    history = beginning()
    held = Held(lines_of(history), server=oxigraph)
    proxy = proxy_to(held.source)
    view = Archive(proxy.url).at()
    assert view.value(EX.a, EX.left) == Literal(0)
    held.become(count_up(history, 1, datetime.now(UTC) - timedelta(seconds=30)))
    assert counts(view, QUERIES["two entities"]) == [(1, 1)]
    proxy.requests.clear()
    assert counts(view, QUERIES["two entities"]) == [(1, 1)]
    assert not proxy.requests


@pytest.fixture
def midway():
    """A query that calls the first of these functions, if there is one, between its two reads."""
    functions = []

    def call(value):
        if functions:
            functions.pop(0)()
        return value

    register_custom_function(EX.midway, call)
    yield functions, "SELECT ?x ?y { :a :left ?n BIND(:midway(?n) AS ?x) OPTIONAL { :b :right ?y } }"
    unregister_custom_function(EX.midway)


@pytest.mark.parametrize("kind", ["file", "indexed file", "indexed server"])
def test_another_reader_catches_up_while_a_query_runs(kind, midway, oxigraph, tmp_path):
    history = beginning()
    held = Held(lines_of(history), **({"folder": tmp_path} if "file" in kind else {"server": oxigraph}))
    archive = Archive(held.source, index="indexed" in kind and tmp_path / "index.db", engine="rdflib")
    view = archive.at()
    archive.times()

    def commit_and_catch_up():
        held.become(count_up(history, 1, datetime.now(UTC) - timedelta(seconds=30)))
        archive.refresh()

    functions, query = midway
    functions.append(commit_and_catch_up)
    assert counts(view, query) in ([(0, 0)], [(1, 1)])
    assert not functions
    assert counts(view, query) == [(1, 1)]


def test_a_view_of_the_future_gets_an_answer_though_commits_keep_coming(midway, oxigraph):
    history = beginning()
    held = Held(lines_of(history), server=oxigraph)
    functions, query = midway
    functions += [lambda n=n: held.become(count_up(history, n, datetime.now(UTC))) for n in range(1, 20)]
    assert counts(Archive(held.source).at("2100"), query) == [(1, 1)]


def test_a_writer_whose_clock_is_behind_and_who_never_pauses_gives_a_warning(midway, oxigraph):
    history = beginning()
    held = Held(lines_of(history), server=oxigraph)
    start = datetime.now(UTC) - timedelta(seconds=20)
    functions, query = midway
    for n in range(1, 20):
        functions.append(lambda n=n: held.become(count_up(history, n, start + timedelta(milliseconds=n))))
    with pytest.warns(HistoryWarning, match="may show a part of one"):
        counts(Archive(held.source).at(), query)


def keep_committing(url, update_url, stop, commits):
    recorder = Recorder(Endpoint(url, update_url=update_url))
    while not stop.is_set():
        with recorder.edit() as graph:
            graph.set((EX.a, EX.left, Literal(commits.value + 1)))
            graph.set((EX.b, EX.right, Literal(commits.value + 1)))
        commits.value += 1


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("indexed", [False, True], ids=["live", "indexed"])
@pytest.mark.parametrize("kind", ["oxigraph", "fuseki_tdb2"])
def test_queries_beside_a_busy_recorder(kind, indexed, request, tmp_path):
    """The long profile asks 5,000 queries in all. Each round starts afresh, so that the chains stay short."""
    server = request.getfixturevalue(kind)
    rounds, size = (25, 50) if settings().max_examples > 100 else (1, 12)
    fork = multiprocessing.get_context("fork")
    questions = itertools.cycle(itertools.product(list(QUERIES)[:3], ENGINES))
    seen = set()
    for number in range(rounds):
        server.load(beginning())
        index = indexed and tmp_path / f"{number}.db"
        archives = {engine: Archive(server.url, index=index, engine=engine) for engine in ENGINES}
        stop, commits = fork.Event(), fork.Value("i", 0)
        writer = fork.Process(target=keep_committing, args=[server.url, server.update_url, stop, commits])
        writer.start()
        try:
            while writer.is_alive() and not commits.value:
                writer.join(0.01)
            for query, engine in itertools.islice(questions, size):
                made = commits.value
                ((left, right),) = counts(archives[engine].at(), QUERIES[query])
                assert left == right >= made
                seen.add(left)
        finally:
            stop.set()
            writer.join()
        assert writer.exitcode == 0
    assert 0 not in seen
