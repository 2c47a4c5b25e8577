"""The recorder against a plain model: a set of quads, and a list of the states that it has had."""

import tempfile
from datetime import UTC, datetime
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import pytest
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
from support.recording import FILES, MORE_SERVERS, SERVERS, answer, block, is_long, places, write_copy
from support.reference import node, nodes
from support.spelled import DEFAULT, TICK, A, B, C, G, H, P, Q, Quad, nquads, typed

from rdflib_timetravel import ConflictError, UsageError

VALUES = [
    A,
    '"x"',
    typed("x", "string"),
    '"x"@en-GB',
    r'"\"} ; DROP ALL # \\u0041\n\té"',
    '""',
    typed("1", "integer"),
    typed("01", "integer"),
    typed("1", "int"),
    typed("1.0", "decimal"),
    typed("9.90", "decimal"),
    typed("9.9", "decimal"),
    typed("0.30000000000000004", "double"),
    typed("true", "boolean"),
    typed("2020-01-01T00:00:00Z", "dateTime"),
    typed("2020-01-01T00:00:00+00:00", "dateTime"),
    typed("2020-01-01+02:00", "date"),
]
ENTITIES = st.sampled_from([A, B, C])
PREDICATES = st.sampled_from([P, Q])
GRAPHS = st.sampled_from([DEFAULT, G, H])
QUADS = st.builds(Quad, ENTITIES, PREDICATES, st.sampled_from(VALUES), GRAPHS)
SOME_QUADS = st.sets(QUADS, max_size=4)
LONG_AGO = datetime(1, 1, 1, tzinfo=UTC)


class Habits(NamedTuple):
    """What a place does to values, found by loading them."""

    stored: dict
    #: The pairs of stored values of which it holds only one in a property.
    collisions: set


def habits_of(place, values):
    singles = place.held([{Quad(A, P, value)} for value in values])
    stored = {value: quad.object for value, (quad,) in zip(values, singles, strict=True)}
    pairs = list(combinations(sorted(set(stored.values())), 2))
    held = place.held([{Quad(A, P, value) for value in pair} for pair in pairs])
    return Habits(
        stored, {frozenset(pair) for pair, quads in zip(pairs, held, strict=True) if len(quads) == 1}
    )


def as_rdflib_writes(value):
    literal = node(value)
    return typed(literal, literal.datatype.fragment) if getattr(literal, "datatype", None) else value


class Step(NamedTuple):
    commit: object
    before: frozenset
    after: frozenset


class Model(RuleBasedStateMachine):
    def __init__(self, place, habits, folder):
        super().__init__()
        self.place, self.habits, self.folder = place, habits, folder
        self.steps, self.hidden_answers, self.archives = [], {}, []
        #: The number of the step that each tag names.
        self.tags = {}
        self.erasures = set()

    @initialize(untracked=SOME_QUADS)
    def start(self, untracked):
        self.place.load(nquads(untracked))
        self.state = self.first_state = frozenset(self.place.data())
        self.recorder = self.place.recorder()

    def stored(self, quads):
        return {Quad(s, p, self.habits.stored.get(o, o), g or self.place.graph) for s, p, o, g in quads}

    def some_of_the_state(self, data):
        return data.draw(st.sets(st.sampled_from(sorted(self.state)), max_size=3)) if self.state else set()

    def expect(self, commit, expected, also_named=frozenset()):
        actual = frozenset(self.place.data())
        assert actual <= expected
        for lost in expected - actual:
            rivals = {quad.object for quad in actual if quad._replace(object=lost.object) == lost}
            assert any(frozenset([lost.object, rival]) in self.habits.collisions for rival in rivals)
        assert (commit is None) == (actual == self.state)
        if commit:
            assert commit.delta.added >= nodes(actual) - nodes(self.state)
            assert commit.delta.removed >= nodes(self.state) - nodes(actual)
            changed = {quad.subject for quad in actual ^ self.state}
            assert set(commit.entities) == set(map(node, changed | also_named))
            self.steps.append(Step(commit, self.state, actual))
        self.state = actual

    @rule(changes=st.lists(st.tuples(st.sampled_from(["add", "remove", "set", "clear"]), QUADS), max_size=4))
    def edit(self, changes):
        state = set(self.state)
        edit = self.recorder.edit("an edit")
        with edit as graph:
            for verb, quad in changes:
                subject, predicate, value = map(node, quad[:3])
                (new,) = self.stored(
                    [Quad(quad.subject, quad.predicate, as_rdflib_writes(quad.object), DEFAULT)]
                )
                if verb == "clear":
                    graph.remove((subject, None, None))
                    state = {old for old in state if old.subject != quad.subject}
                    continue
                getattr(graph, verb)((subject, predicate, value))
                if verb == "set":
                    state = {old for old in state if old[:2] != new[:2]}
                if verb == "remove":
                    state -= self.with_triple(state, new)
                elif not self.with_triple(state, new):
                    state |= self.with_triple(self.state, new) or {self.at_home(new)}
            assert set(graph) == {quad[:3] for quad in nodes(state)}
        self.expect(edit.commit, state)

    def at_home(self, quad):
        """With no `graph`, a new triple joins its property or else its entity, if that was in just one graph."""
        graphs = {old.graph for old in self.state if old[:2] == quad[:2]}
        graphs = graphs or {old.graph for old in self.state if old.subject == quad.subject}
        if quad.graph == DEFAULT and len(graphs) == 1:
            return quad._replace(graph=graphs.pop())
        return quad

    @staticmethod
    def with_triple(state, quad):
        return {old for old in state if old[:2] == quad[:2] and node(old.object) == node(quad.object)}

    @rule(data=st.data(), absent=SOME_QUADS, added=SOME_QUADS)
    def update_listed_quads(self, data, absent, added):
        removed = self.some_of_the_state(data) | absent
        commit = self.recorder.update(
            f"DELETE DATA {{ {block(removed)} }} ; INSERT DATA {{ {block(added)} }}"
        )
        self.expect(commit, self.state - self.stored(removed) | self.stored(added))

    @rule(entity=ENTITIES)
    def delete_where(self, entity):
        update = f"DELETE WHERE {{ {entity} ?p ?o }} ; DELETE WHERE {{ GRAPH ?g {{ {entity} ?p ?o }} }}"
        self.expect(self.recorder.update(update), {quad for quad in self.state if quad.subject != entity})

    @rule(origin=st.sampled_from([G, H]), verb=st.sampled_from(["ADD", "COPY", "MOVE"]))
    def transfer(self, origin, verb):
        moved = {quad for quad in self.state if quad.graph == origin}
        state = set(self.state)
        if verb != "ADD":
            state = {quad for quad in state if quad.graph != self.place.graph}
        if verb == "MOVE":
            state -= moved
        state |= {quad._replace(graph=self.place.graph) for quad in moved}
        self.expect(self.recorder.update(f"{verb} {origin} TO DEFAULT"), state)

    @rule(data=st.data(), added=SOME_QUADS)
    def replace(self, data, added):
        copy = self.state - self.some_of_the_state(data) | added
        commit = self.recorder.replace(write_copy(self.folder / "copy.nq", copy), "a dump", allow_empty=True)
        self.expect(commit, self.stored(copy))

    @precondition(lambda self: self.steps)
    @rule(data=st.data(), by_id=st.booleans())
    def revert(self, data, by_id):
        commit, before, after = self.steps[data.draw(st.integers(0, len(self.steps) - 1))]
        added, removed = after - before, before - after
        if commit.id in self.erasures:
            with pytest.raises(UsageError, match="nothing can undo"):
                self.recorder.revert(commit)
        elif added <= self.state and self.state.isdisjoint(removed):
            self.expect(self.recorder.revert(commit.id if by_id else commit), self.state - added | removed)
        else:
            with pytest.raises(ConflictError):
                self.recorder.revert(commit)
            self.expect(None, self.state)

    @precondition(lambda self: self.steps)
    @rule(data=st.data(), entity=ENTITIES, just_before=st.booleans())
    def restore(self, data, entity, just_before):
        commit, before, after = self.steps[data.draw(st.integers(0, len(self.steps) - 1))]
        at, state = (commit.time - TICK, before) if just_before else (commit, after)
        then = {quad for quad in state if quad.subject == entity}
        if then:
            others = {quad for quad in self.state if quad.subject != entity}
            self.expect(self.recorder.restore(node(entity), at), others | then)
        else:
            with pytest.raises(UsageError, match="did not exist"):
                self.recorder.restore(node(entity), at)

    def entities(self):
        return {quad.subject for quad in self.state}

    @rule(pair=st.permutations([A, B, C]))
    def merge(self, pair):
        survivor, duplicate, _ = pair
        if not {survivor, duplicate} <= self.entities():
            with pytest.raises(UsageError, match="not in the data"):
                self.recorder.merge(node(survivor), node(duplicate))
            return
        merged = {Quad(*[survivor if term == duplicate else term for term in quad]) for quad in self.state}
        commit = self.recorder.merge(node(survivor), node(duplicate))
        self.expect(commit, merged, also_named={survivor})
        assert node(duplicate) in self.place.archive().history(node(survivor))[-1].absorbed

    @rule(entity=ENTITIES, predicate=st.none() | PREDICATES)
    def erase(self, entity, predicate):
        """Every past state is then the old one less the erased triples."""

        def is_erased(quad):
            if predicate is None:
                return entity in (quad.subject, quad.object)
            return quad[:2] == (entity, predicate)

        def rest(state):
            return frozenset(quad for quad in state if not is_erased(quad))

        commit = self.recorder.erase(node(entity), predicate and node(predicate))
        states = [self.first_state, *[step.after for step in self.steps]]
        assert commit or all(rest(state) == state for state in states)
        self.first_state, self.state = rest(self.first_state), rest(self.state)
        self.steps = [Step(made, rest(before), rest(after)) for made, before, after in self.steps]
        if commit:
            self.steps.append(Step(commit, self.state, self.state))
            self.erasures.add(commit.id)
        assert self.place.data() == self.state
        self.hidden_answers.clear()
        for archive in self.archives:
            archive.refresh()

    @precondition(lambda self: self.steps)
    @rule(data=st.data(), name=st.sampled_from(["spring", "v1.0"]))
    def tag(self, data, name):
        self.tags[name] = data.draw(st.integers(0, len(self.steps) - 1))
        self.recorder.tag(name, self.steps[self.tags[name]].commit, move=True)
        self.expect(None, self.state)

    @rule(quad=QUADS, commits=st.booleans())
    def write_through_a_graph(self, quad, commits):
        graph = self.recorder.graph()
        graph.update(
            "DELETE WHERE { ?s ?p ?o }", initBindings={"s": node(quad.subject), "p": node(quad.predicate)}
        )
        if not commits:
            graph.rollback()
        self.expect(graph.commit(), {old for old in self.state if not commits or old[:2] != quad[:2]})

    @rule(quad=QUADS)
    def be_refused_by_a_rule(self, quad):
        def refuse(graph, delta):
            assert (node(quad.subject), node(P), node(G)) in graph
            raise PermissionError

        with pytest.raises(PermissionError):
            self.place.recorder(validate=refuse).update(f"INSERT DATA {{ {quad.subject} {P} {G} }}")
        self.expect(None, self.state)

    @rule()
    def take_a_new_recorder(self):
        self.recorder = self.place.recorder()

    def answer(self, archive, when=None):
        if self.place.kind == "virtuoso":  # To read everything there means reading its own large graphs too.
            return answer(archive, when, [node(P), node(Q)])
        return answer(archive, when)

    @invariant()
    def every_moment_answers_as_it_did(self):
        if not self.steps:
            return
        if not self.archives:
            index = Path(tempfile.mkdtemp(dir=self.folder)) / "index.db"
            self.archives = [
                self.place.archive(**options) for options in ({}, {"untracked": "hide"}, {"index": index})
            ]
        archive, hiding, indexed = self.archives
        assert self.answer(archive) == self.answer(indexed) == nodes(self.state)
        fresh = self.place.archive()
        assert self.answer(fresh, LONG_AGO) == nodes(self.first_state)
        assert self.answer(hiding, self.steps[0].commit.time - TICK) == set()
        for commit, before, after in self.steps:
            assert self.answer(fresh, commit.time - TICK) == nodes(before)
            assert self.answer(fresh, commit) == self.answer(indexed, commit) == nodes(after)
            hidden = self.answer(hiding, commit)
            assert self.hidden_answers.setdefault(commit.id, hidden) == hidden
        for name, number in self.tags.items():
            assert self.answer(archive, name) == self.answer(indexed, name) == nodes(self.steps[number].after)
        assert [commit.id for commit in archive.commits()] == [step.commit.id for step in self.steps]
        assert list(archive.check()) == []
        assert self.place.leftovers() == set()


@places(*FILES, "dataset", *SERVERS, *(MORE_SERVERS if is_long() else []))
def test_any_series_of_changes(place, tmp_path):
    habits = habits_of(place, sorted({*VALUES, *map(as_rdflib_writes, VALUES)}))
    examples, steps = (40, 14) if is_long() else (4, 8)
    limits = settings(max_examples=examples, stateful_step_count=steps)
    if is_long() or place.kind not in [*FILES, "dataset"]:  # Shrinking a failure can take many minutes.
        limits = settings(limits, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Model(place, habits, tmp_path), settings=limits)
