"""Generated histories with generated damage, read live and through an index, under every option."""

import warnings
from collections import Counter
from itertools import product

import pytest
from hypothesis import given, note
from hypothesis import strategies as st
from support.injuries import any_injuries, plain_losses
from support.oracle import bag, quads
from support.reading import Indexed
from support.reference import held_by_files, node
from support.spelled import DEFAULT, A, B, C, G, H, P, Quad, prov, yearly
from support.strategies import ENTITIES, examples, queries, spelled_histories
from support.trial import Trial, graphs_of

from rdflib_timetravel import Archive, DamageError, HistoryWarning

options = st.fixed_dictionaries(
    {
        "on_damage": st.sampled_from(["warn", "warn", "raise"]),
        "untracked": st.sampled_from(["keep", "hide"]),
        "timezone": st.sampled_from(["UTC", "Europe/Rome", "America/St_Johns"]),
        "cache_size": st.sampled_from([250_000, 3]),
    }
)


def outcome(ask, archive):
    """An answer with its warnings. Of several faults any may be raised first, so the error stands for all."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HistoryWarning)
        try:
            answer = ask(archive)
        except DamageError:
            return DamageError, set()
    return answer, {str(warning.message) for warning in caught if warning.category is HistoryWarning}


def questions(quad, query, start, end):
    """Each kind of question, by name, as a function of an archive."""
    entity = node(quad.subject)
    asks = {}
    for shape in product("s?", "p?", "o?"):
        pattern = tuple(
            None if letter == "?" else node(term) for letter, term in zip(shape, quad, strict=False)
        )
        asks["".join(shape)] = lambda archive, pattern=pattern: Counter(archive.at(start).triples(pattern))
    return asks | {
        "dataset": lambda archive: quads(archive.dataset(end)),
        "query": lambda archive: bag(archive.at(start).query(query)),
        "spans": lambda archive: Counter(archive.query_versions(query, start, end).spans()),
        "history": lambda archive: archive.history(entity),
        "blame": lambda archive: archive.blame(entity, end),
        "diff": lambda archive: archive.diff(start, end),
        "changes": lambda archive: archive.changes(None, start, end),
        "times": lambda archive: archive.times(start, end),
        "commits": lambda archive: [(commit.id, commit.entities) for commit in archive.commits(start, end)],
        "check": lambda archive: Counter(archive.check()),
    }


@examples(0.3)
@given(data=st.data(), options=options)
def test_an_index_gives_the_answers_and_the_warnings_of_a_live_read(host, tmp_path, data, options):
    history = data.draw(spelled_histories(graphs_of(host)))
    injured = data.draw(any_injuries(history))
    quad = data.draw(st.sampled_from(sorted(history.quads)))
    query = data.draw(queries(history)).text()
    start, end = sorted(data.draw(st.sampled_from(history.moments)) for _ in range(2))
    note(query)

    source = host(injured.nquads)
    live, indexed = Archive(source, **options), Indexed(host, tmp_path)(source, **options)
    # What an earlier question left in a cache must not matter, so the order is drawn too.
    asks = questions(quad, query, start, end)
    notices, live_notices = set(), set()
    for name in data.draw(st.permutations(list(asks))):
        answer, warned = outcome(asks[name], indexed)
        live_answer, live_warned = outcome(asks[name], live)
        # A warning about the server as a whole belongs to no one question.
        notices |= {text for text in warned if "gives its own zone" in text}
        live_notices |= {text for text in live_warned if "gives its own zone" in text}
        if name in {"query", "spans"} and ("ASK" in query or "EXISTS" in query):
            # These stop at the first match, so what they have read by then depends on the order of reading.
            assert answer == live_answer or DamageError in (answer, live_answer), name
        else:
            assert answer == live_answer, name
            assert warned - notices == live_warned - live_notices, name
    assert notices == live_notices or options["on_damage"] == "raise"


@pytest.mark.parametrize("host", ["file"], indirect=True)
@given(data=st.data())
def test_a_loss_that_can_be_seen_gives_the_true_past_or_a_warning(host, open_archive, data):
    history = data.draw(spelled_histories([G, DEFAULT, H]))
    injured = data.draw(plain_losses(history))
    trial = Trial(history, host, held_by_files, open_archive)
    pasts = [trial.truth.states]
    if trial.truth.doubtful_entities():  # Twins can hide the true past even where nothing is lost.
        pasts.append(trial.states)

    archive = open_archive(host(injured.nquads), timezone=history.zone)
    for moment in history.moments:
        states = [past[moment] for past in pasts]
        for entity in map(node, ENTITIES):
            answer, warned = outcome(
                lambda view, e=entity: set(view.predicate_objects(e)), archive.at(moment)
            )
            truths = [{quad[1:3] for quad in state if quad[0] == entity} for state in states]
            assert answer in truths or warned, (moment, entity)
        answer, warned = outcome(quads, archive.dataset(moment))
        assert answer in states or warned, moment


@pytest.mark.short_set
def test_data_that_specializes_an_entity_does_not_stand_in_for_its_lost_link(host, tmp_path):
    """The count of the entity's specializations is as it should be, so an outline could pass for sound."""
    graph = graphs_of(host)[0]
    specialization = Quad(B, prov("specializationOf"), A, graph)
    lines = yearly({Quad(A, P, C, graph), Quad(C, P, A, graph)}, untracked={specialization}).nquads()
    lost = f"{A[:-1]}/prov/se/1> {specialization.predicate}"
    source = host("".join(line for line in lines.splitlines(keepends=True) if not line.startswith(lost)))
    for archive in (Archive(source), Indexed(host, tmp_path)(source)):
        assert list(archive.at("2000").subjects(node(P))) == [node(A)]
