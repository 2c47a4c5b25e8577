"""Dating commits when clocks disagree or step back, and when a request outlasts its claim."""

import itertools
import tempfile
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import pytest
import rdflib
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from rdflib import Literal
from support.oracle import EX
from support.recording import PREFIXES, Server, is_long, places
from support.servers import post
from support.spelled import TICK, G, P, Quad, nquads, typed

from rdflib_timetravel import ConflictError, Endpoint, Recorder, SourceError

HOUR = 3600
PROV = "http://www.w3.org/ns/prov#"


class Clock:
    """The wall clock of this process, which a test can set wrong."""

    offset = 0

    @contextmanager
    def off_by(self, seconds):
        former, self.offset = self.offset, seconds
        try:
            yield
        finally:
            self.offset = former


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    real = time.time_ns
    monkeypatch.setattr(time, "time_ns", lambda: real() + round(clock.offset * 10**9))
    monkeypatch.setattr(time, "time", lambda: time.time_ns() / 10**9)
    return clock


def put(recorder, entity, value, read=None):
    edit = recorder.edit(value)
    with edit as graph:
        if read is not None:
            graph.value(read, EX.p)
        graph.set((entity, EX.p, Literal(value)))
    return edit.commit


def values(graph):
    return {entity: str(value) for entity, value in graph.subject_objects(EX.p)}


@places("file", "oxigraph")
def test_a_future_snapshot_postdates_only_its_own_entity(place, clock, caplog):
    with clock.off_by(HOUR):
        first = put(place.recorder(), EX.a, "first")
    recorder = place.recorder()
    assert put(recorder, EX.a, "second").time == first.time + TICK
    assert "in the future" in caplog.text
    put(recorder, EX.b, "third")
    assert values(place.archive().at()) == {EX.b: "third"}


@places("file", "oxigraph")
@pytest.mark.parametrize("where", [":a :p ?o", "?s :p ?o", "?s ?p ?o"])
def test_a_commit_is_dated_after_what_it_read(place, clock, where):
    with clock.off_by(60):
        put(place.recorder(), EX.a, "x")
    copied = place.recorder().update(PREFIXES + f"INSERT {{ :b :p ?o }} WHERE {{ {where} }}")
    assert values(place.archive().at(copied)) == {EX.a: "x", EX.b: "x"}


@places("file")
def test_a_recorders_commits_stay_in_order_when_its_clock_is_corrected(place, clock):
    recorder = place.recorder()
    with clock.off_by(0.9):
        first = put(recorder, EX.a, "first")
    assert put(recorder, EX.b, "second").time > first.time


@places("file")
def test_unrelated_commits_are_in_the_order_of_their_clocks(place, clock):
    """This is the skew that no recorder can mend."""
    with clock.off_by(-60):
        put(place.recorder(), EX.a, "first")
    with clock.off_by(-120):
        second = put(place.recorder(), EX.b, "second")
    assert values(place.archive().at(second)) == {EX.b: "second"}


@places("oxigraph")
@pytest.mark.parametrize("their_value", ["theirs", "ours"])
def test_a_rivals_snapshot_of_the_same_name_and_time_is_not_taken_for_ours(place, proxy_to, their_value):
    def record(recorder, value, entities):
        copy = rdflib.Graph()
        copy += [(entity, EX.p, Literal(value)) for entity in entities]
        return recorder.replace(copy, "A dump", when="2024-01-02")

    def let_the_rival_in(request, forward):
        if "A dump" in request.update:
            record(Recorder(*place.sources()), their_value, [EX.a])  # This waits for our claim to expire.
        return forward()

    proxy = proxy_to(place.servers[0].url, place.servers[0].update_url)
    proxy.fault = let_the_rival_in
    with pytest.raises(SourceError, match="claim_seconds.*nothing was written"):
        record(Recorder(Endpoint(proxy.url), claim_seconds=1), "ours", [EX.a, EX.b])
    assert values(place.archive().at()) == {EX.a: their_value}


class Made(NamedTuple):
    """A commit that sets one entity to a value that no other has, and has that value as its message."""

    time: datetime
    entity: rdflib.URIRef
    value: str


WRITERS = st.integers(0, 2)
ENTITIES = st.sampled_from([EX.a, EX.b, EX.c])
#: An open archive allows for a writer that is up to a minute behind it.
SKEWS = {"none": [0], "seconds": [0, -0.05, 0.05, -0.7, 20, -20], "hours": [0, 20, HOUR, -HOUR, -2 * HOUR]}


class Writers(RuleBasedStateMachine):
    """Three recorders with clocks of their own, a writer that takes no lock, and three readers."""

    def __init__(self, place, clock, proxy, folder):
        super().__init__()
        self.place, self.clock, self.proxy, self.folder = place, clock, proxy, folder
        self.made, self.refused, self.readers = [], [], []
        self.names = (f"value-{number}-" for number in itertools.count())

    @initialize(skew=st.sampled_from(list(SKEWS)), data=st.data())
    def start(self, skew, data):
        self.place.load("")
        self.skew = skew
        self.offsets = [data.draw(st.sampled_from(SKEWS[skew])) for _ in range(3)]
        self.recorders = [self.place.recorder(agent=EX[f"w{n}"], graph=EX.g) for n in range(3)]

    @rule(writer=WRITERS, data=st.data())
    def set_a_clock(self, writer, data):
        self.offsets[writer] = data.draw(st.sampled_from(SKEWS[self.skew]))

    def history_of(self, entity):
        return [made for made in self.made if made.entity == entity]

    def attempt(self, recorder, offset, entity, read=None):
        value = next(self.names)
        rests_on = self.history_of(entity) + self.history_of(read)
        try:
            with self.clock.off_by(offset):
                commit = put(recorder, entity, value, read)
        except (ConflictError, SourceError) as error:
            assert str(error).endswith("nothing was written")  # noqa: PT017
            self.refused.append(value)
            return
        assert all(made.time < commit.time for made in rests_on)
        self.made.append(Made(commit.time, entity, value))

    @rule(writer=WRITERS, entity=ENTITIES, read=st.none() | ENTITIES)
    def commit(self, writer, entity, read):
        self.attempt(self.recorders[writer], self.offsets[writer], entity, read)
        assert self.made[-1].entity == entity
        if self.skew == "none":
            assert self.made[-1] == max(self.made)

    @precondition(lambda self: self.proxy)
    @rule(entity=ENTITIES, rivals=st.none() | ENTITIES, position=st.integers(0, 4), in_reply=st.booleans())
    def stall(self, entity, rivals, position, in_reply):
        """One of the last requests of a commit, or its reply, is held up until its claim has expired."""
        claim_seconds = 0.25
        since_the_claim = []

        def hold_up(request, forward):
            if request.update or since_the_claim:
                since_the_claim.append(request)
            if len(since_the_claim) != position + 1:
                return forward()
            reply = forward() if in_reply else None
            time.sleep(claim_seconds)
            if rivals:
                self.attempt(self.recorders[1], self.offsets[1], rivals)
            return reply or forward()

        recorder = Recorder(Endpoint(self.proxy.url), graph=EX.g, claim_seconds=claim_seconds)
        recorder.update("")  # It finds out about its server before any request is held up.
        self.proxy.fault = hold_up
        before = len(self.made)
        self.attempt(recorder, self.offsets[0], entity)
        self.proxy.fault = None
        self.made[before:] = sorted(self.made[before:])  # The two calls overlapped, so either may be first.

    @rule(entity=ENTITIES)
    def write_without_a_recorder(self, entity):
        past = self.history_of(entity)
        value = next(self.names)
        tick = timedelta(milliseconds=1)
        time.sleep(0.002)
        moment = max([datetime.now(UTC), *[made.time + tick for made in past]])
        moment = moment.replace(microsecond=moment.microsecond // 1000 * 1000)
        subject, graph = f"<{entity}>", f"<{entity}/prov/>"
        this, previous = (f"<{entity}/prov/se/{number}>" for number in (len(past) + 1, len(past)))
        stamp = typed(moment.isoformat(), "dateTime")
        old = [Quad(subject, P, f'"{made.value}"', G) for made in past[-1:]]
        new = [
            Quad(subject, P, f'"{value}"', G),
            Quad(this, f"<{PROV}specializationOf>", subject, graph),
            Quad(this, f"<{PROV}generatedAtTime>", stamp, graph),
            Quad(this, f"<{rdflib.DCTERMS.description}>", f'"{value}"', graph),
        ]
        if past:
            text = Literal(as_update(old, new[:1])).n3()
            new += [
                Quad(previous, f"<{PROV}invalidatedAtTime>", stamp, graph),
                Quad(this, f"<{PROV}wasDerivedFrom>", previous, graph),
                Quad(this, "<https://w3id.org/oc/ontology/hasUpdateQuery>", text, graph),
            ]
        if isinstance(self.place, Server):
            post(self.place.servers[0].update_url, update=as_update(old, new))
        else:
            self.place.paths[0].write_text(nquads(self.place.everything().difference(old).union(new)))
        self.made.append(Made(moment, entity, value))

    @invariant()
    def the_store_holds_just_the_commits_that_were_returned(self):
        if not self.made:
            return
        if not self.readers:
            options = {"cache_ttl": 0.001} if self.skew == "hours" else {}
            index = Path(tempfile.mkdtemp(dir=self.folder)) / "index.db"
            self.readers = [self.place.archive(**options), self.place.archive(index=index, **options)]
        stored = nquads(self.place.everything())
        assert [value for value in self.refused if value in stored] == []
        fresh = self.place.archive()
        by_date = sorted(self.made)
        for archive in (fresh, *self.readers):
            for made in by_date:
                expected = {each.entity: each.value for each in by_date if each.time <= made.time}
                assert values(archive.at(made.time)) == expected
        end = by_date[-1].time
        assert values(fresh.at(end)) == {made.entity: made.value for made in self.made}
        listed = [(commit.time, entity) for commit in fresh.commits(end=end) for entity in commit.entities]
        assert sorted(listed) == [(made.time, made.entity) for made in by_date]
        assert list(fresh.check()) == []


def as_update(removed, added):
    operations = []
    for verb, quads in (("DELETE", removed), ("INSERT", added)):
        if quads:
            blocks = " ".join(f"GRAPH {g} {{ {s} {p} {o} }}" for s, p, o, g in quads)
            operations.append(f"{verb} DATA {{ {blocks} }}")
    return " ; ".join(operations)


@places("file", "oxigraph", *(["virtuoso", "fuseki"] if is_long() else []))
def test_writers_with_wrong_clocks_and_stalled_requests(place, clock, proxy_to, tmp_path):
    proxy = None
    if isinstance(place, Server):
        proxy = proxy_to(place.servers[0].url, place.servers[0].update_url)
    examples, steps = (40, 12) if is_long() else (5, 7)
    limits = settings(max_examples=examples, stateful_step_count=steps, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Writers(place, clock, proxy, tmp_path), settings=limits)
