"""A baseline is a first snapshot which says that its entity was there before its history began."""

from datetime import UTC, datetime
from pathlib import Path

import pytest
from rdflib import Literal
from support.oracle import EX

#: Never regenerate this file: a new format gets a new one.
FORMAT_2 = Path(__file__).parents[1] / "formats" / "2.nq"
FIXED = datetime(2024, 5, 1, 12, 0, 0, 123456, tzinfo=UTC)


@pytest.mark.parametrize(("untracked", "before"), [("keep", [Literal("Dnue")]), ("hide", [])])
def test_the_time_before_the_first_change_is_that_of_an_untracked_entity(
    host, open_archive, untracked, before
):
    source = host(FORMAT_2.read_text(encoding="utf-8"))
    for moment in ("0001-01-01", "2024-05-01"):
        for subject in (EX.dune, None):
            view = open_archive(source, untracked=untracked).at(moment)
            assert list(view.objects(subject, EX.title)) == before
            assert len(list(view.objects(subject, EX.author))) == len(before)
    archive = open_archive(source, untracked=untracked)
    assert list(archive.at(FIXED).objects(None, EX.author)) == [EX.herbert]
    # Blazegraph keeps times to the millisecond.
    fixed = FIXED.replace(microsecond=123_000) if host.kind.startswith("blazegraph") else FIXED
    assert archive.times() == [commit.time for commit in archive.commits()] == [fixed]
    assert [(version.kind, version.time) for version in archive.history(EX.dune)] == [("modification", fixed)]
    assert archive.changes(None, None, "2024") == []
    assert list(archive.check()) == []
