"""The one limit on knowing a past, and the oracle that allows it and nothing more. See `support.truth`."""

import warnings

import pytest
from support.oracle import quads
from support.reference import held_by_files, held_by_rdflib, nodes
from support.spelled import DEFAULT, A, B, G, H, P, Q, Quad, nquads, typed, update, yearly
from support.trial import Trial
from support.truth import Truth

from rdflib_timetravel import Archive, HistoryWarning

NAME = Quad(A, Q, '"name"')
PADDED, FIVE = (Quad(A, P, typed(text, "integer")) for text in ("05", "5"))
WITH_TWIN = yearly({NAME, PADDED}, {NAME, PADDED, FIVE})
WITHOUT_TWIN = yearly({NAME}, {NAME, FIVE})


def test_only_files_tell_a_twin_from_its_absence(host, held_by):
    assert WITH_TWIN.snapshots() == WITHOUT_TWIN.snapshots()
    with_twin, without_twin = held_by([WITH_TWIN.commits[-1].state, WITHOUT_TWIN.commits[-1].state])
    assert (with_twin == without_twin) == (host.kind != "file")


def test_a_twin_that_left_no_trace_is_read_as_absent(host, open_archive):
    """The history without the twin is the usual one, and must be read right. So the other reads like it."""
    assert quads(open_archive(host(WITHOUT_TWIN.nquads())).dataset("2020")) == nodes({NAME})
    expected = {NAME, PADDED} if host.kind == "file" else {NAME}
    assert quads(open_archive(host(WITH_TWIN.nquads())).dataset("2020")) == nodes(expected)


SIGNED = Quad(A, P, typed("+5", "integer"))
TRACES = {
    "no writer can have read it back": yearly(
        {NAME, SIGNED}, {NAME, SIGNED, PADDED}, {NAME, PADDED}, {NAME, PADDED, SIGNED}
    ),
    "both are inserted in turn": yearly({NAME}, {NAME, PADDED}, {NAME, PADDED, FIVE}),
    "both are inserted at once": yearly({NAME}, {NAME, PADDED, FIVE}),
    "the first is deleted later": yearly({NAME, PADDED}, {NAME, PADDED, FIVE}, {NAME, FIVE}),
    "the second is deleted later": yearly({NAME, PADDED}, {NAME, PADDED, FIVE}, {NAME, PADDED}),
    "one of two is deleted": yearly({NAME, PADDED, FIVE}, {NAME, FIVE}),
    "both are deleted in turn": yearly({NAME, PADDED, FIVE}, {NAME, FIVE}, {NAME}),
}
LOWER, UPPER = Quad(A, P, '"x"@en-gb'), Quad(A, P, '"x"@en-GB')
ELSEWHERE = LOWER._replace(graph=H)
TRACES |= {
    "both strings are deleted at once": yearly({NAME, LOWER}, {NAME, LOWER, UPPER}, {NAME}),
    "the second string is deleted later": yearly({NAME, LOWER}, {NAME, LOWER, UPPER}, {NAME, LOWER}),
    "another graph has the string too": yearly({ELSEWHERE}, {ELSEWHERE, LOWER}, {ELSEWHERE, LOWER, UPPER}),
}


@pytest.mark.parametrize("name", TRACES)
def test_a_twin_that_left_a_trace_gives_the_true_past_or_a_warning(host, held_by, open_archive, name):
    history = TRACES[name]
    trial = Trial(history, host, held_by, open_archive)
    archive = open_archive(host(history.nquads()))
    for moment, truth in trial.truth.states.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HistoryWarning)
            state = quads(archive.dataset(moment))
        assert state == truth or any(warning.category is HistoryWarning for warning in caught), moment


def test_strings_that_come_and_go_together_are_not_in_doubt(host, open_archive):
    history = yearly({NAME}, {NAME, LOWER, UPPER}, {NAME}, {NAME, LOWER}, {NAME})
    archive = open_archive(host(history.nquads()), on_damage="raise")
    assert [len(archive.at(str(year))) for year in range(2020, 2025)] == [1, 2, 1, 2, 1]


def test_a_triple_that_is_inserted_twice_leaves_its_copy_in_another_graph(host, open_archive):
    archive = open_archive(host(TRACES["another graph has the string too"].nquads()))
    with pytest.warns(HistoryWarning, match="which the data lacks"):
        assert quads(archive.dataset("2020")) == nodes({ELSEWHERE})


ONE, TRUE = Quad(A, P, typed("1", "integer")), Quad(A, P, typed("true", "boolean"))
INT, LONG, DECIMAL = (Quad(A, P, typed("1", datatype)) for datatype in ("int", "long", "decimal"))
YEAR, DAY = Quad(A, P, typed("2021", "gYear")), Quad(A, P, typed("2021-01-01", "date"))
#: What a writer held in each year, and the one value that Virtuoso then shows.
RIVALS = {
    "the second comes and goes": ([{ONE}, {ONE, TRUE}, {ONE}], [ONE, ONE, ONE]),
    "the second stays": ([{ONE}, {ONE, TRUE}], [ONE, ONE]),
    "a date joins its year": ([{YEAR}, {YEAR, DAY}], [YEAR, YEAR]),
    "the second outlasts the first": ([{ONE}, {ONE, INT}, {INT}], [ONE, ONE, INT]),
    "both are inserted": ([set(), {INT}, {INT, LONG}], [None, INT, INT]),
    "the later one is loaded first": ([set(), {LONG}, {LONG, DECIMAL}], [None, LONG, DECIMAL]),
    "both are deleted": ([{INT}, {INT, DECIMAL}, set()], [INT, INT, None]),
}


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("host", ["virtuoso"], indirect=True)
def test_virtuoso_shows_one_of_equal_values_at_a_time(host, open_archive, name):
    held, shown = RIVALS[name]
    history = yearly(*[state | {NAME} for state in held])
    archive = open_archive(host(history.nquads()), on_damage="raise")
    for year, value in enumerate(shown, 2020):
        assert quads(archive.dataset(str(year))) == nodes({NAME, value} - {None}), year


@pytest.mark.parametrize("host", ["virtuoso"], indirect=True)
def test_the_oracle_refuses_both_of_two_values_that_virtuoso_holds_one_of(host, held_by):
    history = yearly({ONE}, {ONE, TRUE}, {ONE})
    both = Truth(history, held_by_files).states
    with pytest.raises(AssertionError, match="is invented"):
        Truth(history, held_by).check(both, warned=set())


def test_a_replacement_that_virtuoso_ignores_changes_nothing(virtuoso):
    """Given a deletion and the insertion of an equal value in one request, it keeps the old spelling."""
    history = yearly({NAME}, {NAME, ONE}, {NAME, DECIMAL})
    url = virtuoso.load(nquads({NAME, ONE} | history.snapshots()))
    virtuoso.update(update({ONE}, {DECIMAL}))
    archive = Archive(url, on_damage="raise")
    years = [quads(archive.dataset(year)) for year in ("2020", "2021", "2022")]
    assert years == [nodes({NAME}), nodes({NAME, ONE}), nodes({NAME, ONE})]


def test_a_replacement_that_has_not_arrived_leaves_earlier_moments_sound(virtuoso):
    history = yearly({NAME, YEAR}, {NAME, DAY})
    archive = Archive(virtuoso.load(nquads({NAME, YEAR} | history.snapshots())))
    assert quads(archive.dataset("2020")) == nodes({NAME, YEAR})
    with pytest.warns(HistoryWarning, match="which the data (lacks|still has)"):
        assert quads(archive.dataset("2021")) == nodes({NAME, YEAR})


def test_equal_values_on_two_virtuosos_both_stay(virtuoso, second_virtuoso):
    history = yearly({NAME, ONE, LONG}, {NAME, ONE, LONG, INT}, {NAME, ONE, LONG})
    first = virtuoso.load(nquads({NAME, ONE} | history.snapshots()))
    archive = Archive([first, second_virtuoso.load(nquads({LONG}))], first)
    assert quads(archive.dataset("2020")) == nodes({NAME, ONE, LONG})


def states_of(history):
    return Truth(history, held_by_rdflib).states


def test_the_oracle_allows_both_pasts_where_they_cannot_be_told_apart():
    truth = Truth(WITH_TWIN, held_by_rdflib)
    assert states_of(WITH_TWIN) != states_of(WITHOUT_TWIN)
    truth.check(states_of(WITH_TWIN), warned=set())
    truth.check(states_of(WITHOUT_TWIN), warned=set())


def test_updates_that_take_turns_are_read_as_those_of_a_writer_that_reads_back(host, open_archive):
    with_twins = yearly({NAME, FIVE}, {NAME, FIVE, PADDED}, {NAME, PADDED}, {NAME, PADDED, FIVE})
    read_back = yearly({NAME}, {NAME, FIVE}, {NAME}, {NAME, FIVE})
    Truth(with_twins, held_by_rdflib).check(states_of(read_back), warned=set())
    archive = open_archive(host(with_twins.nquads()))
    expected = [2, 2, 2, 2] if host.kind == "file" else [1, 2, 1, 2]
    assert [len(archive.at(str(year))) for year in range(2020, 2024)] == expected


IN_H = PADDED._replace(graph=H)
#: A history, what holds it, and a past that is wrong for it.
REFUSED = {
    "files keep twins apart": (WITH_TWIN, held_by_files, WITHOUT_TWIN),
    "no twin is invented": (WITHOUT_TWIN, held_by_rdflib, WITH_TWIN),
    "an update mentions the twin": (
        TRACES["the first is deleted later"],
        held_by_rdflib,
        yearly({NAME}, {NAME, FIVE}, {NAME, FIVE}),
    ),
    "the data still shows the twin": (
        TRACES["the second is deleted later"],
        held_by_rdflib,
        yearly({NAME}, {NAME, FIVE}, {NAME, FIVE}),
    ),
    "the twin is in another graph": (
        yearly({NAME, IN_H}, {NAME, IN_H, FIVE}),
        held_by_rdflib,
        yearly({NAME}, {NAME, IN_H, FIVE}),
    ),
    "another triple is lost": (WITH_TWIN, held_by_rdflib, yearly({PADDED}, {NAME, FIVE})),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_oracle_refuses_any_other_past(name):
    history, held_by, wrong = REFUSED[name]
    with pytest.raises(AssertionError, match=r"is (missing|invented)"):
        Truth(history, held_by).check(states_of(wrong), warned=set())


def test_a_warning_excuses_only_what_is_in_doubt():
    history = TRACES["the first is deleted later"]
    truth = Truth(history, held_by_rdflib)
    assert truth.doubtful_entities() == {A}
    truth.check(states_of(yearly({NAME}, {NAME}, {NAME})), warned={A})
    with pytest.raises(AssertionError, match="is missing"):
        truth.check(states_of(yearly({FIVE}, {NAME, FIVE}, {NAME, FIVE})), warned={A})


def test_a_union_puts_in_doubt_only_a_triple_that_is_in_the_default_graph_and_another():
    both = {Quad(A, P, B, DEFAULT), Quad(A, P, B, G), Quad(B, P, A, G), Quad(B, P, A, H)}
    history = yearly(both | {Quad(B, Q, A, DEFAULT)})
    assert Truth(history, held_by_files, hides_default=True).doubtful_entities() == {A}
    assert Truth(history, held_by_files).doubtful_entities() == set()
