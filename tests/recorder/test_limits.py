"""Whatever is written reads back. What would not is refused, and leaves the store as it was."""

import gzip
import random
from unittest import mock

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from rdflib import Graph, Literal
from support.oracle import EX
from support.recording import is_long, places

from rdflib_timetravel import Archive, Recorder, SourceError, UsageError, convert
from rdflib_timetravel._files import unpacking
from rdflib_timetravel._ocdm import long_terms, updates, writer
from rdflib_timetravel._recorder.targets import endpoint_target

#: Each takes more room in an update, and again in a file, than it does in a value.
CHARACTERS = st.sampled_from(["a", '"', "\\", "\n", "\x01", "é", "😀"])
NEARBY = st.integers(-2, 2)
#: The longest term that pyoxigraph parses, in bytes.
PARSERS_LIMIT = 2**24


def record(recorder, text):
    graph = recorder.graph()
    graph.set((EX.a, EX.p, Literal(text)))
    return graph.commit()


def copy_of(text):
    return Graph().add((EX.a, EX.p, Literal(text)))


def assert_reads_back(archive, texts):
    assert [str(archive.at(commit).value(EX.a, EX.p)) for commit in archive.commits()] == texts
    assert list(archive.check()) == []


def bytes_in_a_file(character):
    return {"\x01": 6, '"': 2, "\\": 2, "\n": 2}.get(character, len(character.encode()))


@settings(max_examples=40 if is_long() else 2)
@given(
    limit=st.sampled_from(
        [long_terms.LONG_TERM, *([PARSERS_LIMIT // 2, PARSERS_LIMIT] if is_long() else [])]
    ),
    character=CHARACTERS,
    offset=NEARBY,
)
@example(limit=PARSERS_LIMIT // 2, character="a", offset=0)
def test_a_long_value_in_a_file(tmp_path_factory, limit, character, offset):
    """An update holds the old value and the new, so it reaches the limit when they reach half of it."""
    path = tmp_path_factory.mktemp("long") / "data.nq"
    long = character * (limit // bytes_in_a_file(character) + offset)
    texts = [long, long[:-1] + "b"]
    for text in texts:
        record(Recorder(path), text)
    assert_reads_back(Archive(path), texts)
    path.unlink()


@given(character=CHARACTERS, offset=NEARBY, converts=st.booleans())
def test_the_longest_update(tmp_path_factory, character, offset, converts):
    """The limit is lowered, for readers and writers alike, to about the length of this update."""
    folder = tmp_path_factory.mktemp("update")
    texts = ["old", character * 50]

    def write(path):
        if not converts:
            for text in texts:
                record(Recorder(path), text)
            return
        copies = [copy_of(text) for text in texts]
        convert(list(zip(["2020", "2021"], copies, strict=True)), path)

    with mock.patch.object(writer, "_quote_update", wraps=writer._quote_update) as spy:
        write(folder / "unlimited.nq")
    limit = len(spy.call_args.args[0]) + offset
    path = folder / "data.nq"
    with (
        mock.patch.object(writer, "MAX_UPDATE_LENGTH", limit),
        mock.patch.object(updates, "MAX_UPDATE_LENGTH", limit),
    ):
        if offset >= 0:
            write(path)
            assert_reads_back(Archive(path), texts)
            return
        with pytest.raises(UsageError, match="a snapshot holds at most"):
            write(path)
        if converts:
            assert not path.exists()
        else:
            assert_reads_back(Archive(path), texts[:1])


@pytest.mark.parametrize("converts", [False, True], ids=["recorder", "convert"])
def test_a_compressed_file_is_never_packed_tighter_than_a_reader_accepts(tmp_path, monkeypatch, converts):
    monkeypatch.setattr(unpacking, "FREE_EXPANSION", 0)
    noise = random.Random(1).randbytes(300).hex()
    outcomes = set()
    for length in range(100_000, 600_000, 50_000):
        path = tmp_path / f"{length}.nq.gz"
        text = noise + "a" * length
        try:
            if converts:
                convert([("2020", copy_of(text))], path)
            else:
                record(Recorder(path), text)
        except (SourceError, UsageError) as error:
            assert "not compressed" in str(error)  # noqa: PT017
            assert not path.exists() or gzip.decompress(path.read_bytes()) == b""
            outcomes.add("refused")
        else:
            assert_reads_back(Archive(path), [text])
            outcomes.add("written")
    assert outcomes == {"refused", "written"}


@places("oxigraph", "virtuoso", *(["fuseki_tdb2"] if is_long() else []))
def test_a_commit_around_the_size_of_one_request(place, monkeypatch):
    """One side of the limit is a single update, and the other a journal."""
    for name in ("_CAREFUL_LIMITS", "_ROOMY_LIMITS"):
        monkeypatch.setattr(endpoint_target, name, endpoint_target._Limits(whole=12, step=4))
    graph = place.recorder().graph()
    states = {}
    for size in range(1, 8):
        graph.remove((EX.a, None, None))
        states[size] = {Literal(f"{size} {number}") for number in range(size)}
        graph += [(EX.a, EX.p, value) for value in states[size]]
        graph.commit()
    archive = place.archive()
    assert [set(archive.at(commit).objects(EX.a, EX.p)) for commit in archive.commits()] == [*states.values()]
    assert list(archive.check()) == []
    assert place.leftovers() == set()


@places("oxigraph", "virtuoso", *(["fuseki_tdb2"] if is_long() else []))
def test_a_long_value_on_a_server(place):
    """Virtuoso stores a text of about 1,900 bytes in another way, and takes none of 8,000 in VALUES."""

    @settings(max_examples=30 if is_long() else 3)
    @given(limit=st.sampled_from([1500, 1900, 8000, 200_000]), character=CHARACTERS, offset=NEARBY)
    @example(limit=8000, character="é", offset=0)
    def reads_back(limit, character, offset):
        place.load("")
        texts = [character * (limit + offset), "short"]
        for text in texts:
            record(place.recorder(), text)
        assert len(place.data()) == 1
        assert_reads_back(place.archive(), texts)

    reads_back()


@places("virtuoso")
def test_an_update_that_is_too_long_for_the_server_is_refused(place):
    texts = ["a" * 2_100_000]
    record(place.recorder(), texts[0])
    with pytest.raises(SourceError, match="nothing was written"):
        record(place.recorder(), "b" * 2_100_000)
    assert_reads_back(place.archive(), texts)
    assert place.leftovers() == set()
