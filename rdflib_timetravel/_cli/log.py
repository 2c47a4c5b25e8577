"""The `log` command."""

from collections.abc import Iterable, Iterator
from itertools import islice

import click
from rdflib import URIRef

from rdflib_timetravel._archive.archive import Archive, reader_of
from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.results import Version
from rdflib_timetravel._cli.layout import Layout, newest_first
from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.rows import format_option, one_cell, write_rows
from rdflib_timetravel._cli.sources import with_archive
from rdflib_timetravel._cli.terminal import complain, working

_VERSION_COLUMNS = (
    "time",
    "entity",
    "kind",
    "added",
    "removed",
    "agent",
    "source",
    "description",
    "snapshot",
)
_COMMIT_COLUMNS = ("time", "commit", "tags", "entities", "agent", "source", "description")


@click.command()
@click.argument("name", metavar="[ENTITY]", required=False)
@click.option(
    "--from",
    "start",
    metavar="MOMENT",
    help="Start after it. An entity in OCDM starts with its version then.",
)
@click.option("--to", "end", metavar="MOMENT", help="End with the version or commit in force then.")
@click.option(
    "--commits/--versions",
    default=None,
    help="What to list.  [default: commits for a whole git history, otherwise versions]",
)
@click.option("-p", "--patch", is_flag=True, help="Show the triples that each one changed.")
@click.option("-n", "--max-count", type=click.IntRange(1), metavar="N", help="List only the newest N.")
@click.option("--follow-merges", is_flag=True, help="Include the entities merged with it.")
@click.option(
    "--depth",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Include entities up to N references away.",
)
@format_option
@with_archive
def log(
    open_archive: Opener,
    *,
    name: str | None,
    start: str | None,
    end: str | None,
    commits: bool | None,
    patch: bool,
    max_count: int | None,
    follow_merges: bool,
    depth: int,
    form: str | None,
) -> None:
    """List an entity's versions, or the commits, newest first."""
    if patch and form:
        raise click.UsageError("--patch has a layout of its own: leave out --format")
    if (follow_merges or depth) and not name:
        raise click.UsageError("--follow-merges and --depth need an entity")
    if commits and name:
        raise click.UsageError(
            "--commits lists the whole history: leave out the entity, to list its versions"
        )
    as_text = patch or (open_archive.for_people and not form)
    if as_text:
        open_archive.expect_text()
    entity = None if name is None else open_archive.entity(name)
    archive = open_archive()
    names = open_archive.names(archive.at(end))
    layout = Layout(names, nested=open_archive.restores_blank_nodes)
    period = " then" if start or end else ""
    if commits or (commits is None and open_archive.is_git and not name):
        with working("Reading"):
            listed = list(islice(reader_of(archive).commits(start, end, newest_first=True), max_count))
        if not listed:
            complain("note", f"no commits are on record{period}")
        if as_text:
            layout.print_commits(listed, archive, patch=patch)
        else:
            write_rows(_COMMIT_COLUMNS, _commit_rows(listed), form, names)
        return
    versions = _versions(archive, entity, start, end, follow_merges=follow_merges, depth=depth)
    if open_archive.is_git and start:
        # As in git's own log, what was there at the start is left out.
        later = {commit.sources for commit in reader_of(archive).commits(start, end)}
        versions = [version for version in versions if version.sources in later]
    versions = versions[:max_count]
    if not versions:
        whose = f" of <{entity}>" if entity else ""
        complain("note", open_archive.unknown(entity) or f"no versions{whose} are on record{period}")
    if as_text:
        layout.print_versions(versions, patch=patch, from_git=open_archive.is_git)
    else:
        write_rows(_VERSION_COLUMNS, _version_rows(versions), form, names)


def _versions(
    archive: Archive,
    entity: URIRef | None,
    start: str | None,
    end: str | None,
    *,
    follow_merges: bool,
    depth: int,
) -> list[Version]:
    versions: list[Version] = []
    with working("Reading") as step:
        entities = [entity] if entity else [change.entity for change in archive.changes(None, start, end)]
        for one in entities:
            versions += archive.history(one, start, end, follow_merges=follow_merges, depth=depth)
            step()
    return newest_first(versions)


def _version_rows(versions: Iterable[Version]) -> Iterator[tuple[object, ...]]:
    for version in versions:
        yield (
            version.time,
            version.entity,
            version.kind,
            len(version.added),
            len(version.removed),
            one_cell(version.agents),
            one_cell(version.sources),
            version.description,
            version.snapshot,
        )


def _commit_rows(commits: Iterable[Commit]) -> Iterator[tuple[object, ...]]:
    for commit in commits:
        yield (
            commit.time,
            commit.id,
            one_cell(commit.tags),
            len(commit.entities),
            one_cell(commit.agents),
            one_cell(commit.sources),
            commit.description,
        )
