"""The `log` command."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice
from operator import attrgetter, itemgetter

import click
from rdflib import URIRef

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.lineage import Detail
from rdflib_timetravel._archive.results import Version
from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.printer import newest_first
from rdflib_timetravel._cli.row_formats import format_option, one_cell, stream_rows, write_rows
from rdflib_timetravel._cli.source_options import detail_options, with_archive
from rdflib_timetravel._cli.terminal import complain, working, write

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
@click.option("--tags", is_flag=True, help="List the tags instead.")
@click.option("-p", "--patch", is_flag=True, help="Show the triples that each one changed.")
@click.option("-n", "--max-count", type=click.IntRange(1), metavar="N", help="List only the newest N.")
@click.option("--follow", is_flag=True, help="Wait for commits, and print each as it arrives, oldest first.")
@click.option(
    "--lag",
    type=click.FloatRange(0, 1e9),
    metavar="SECONDS",
    help="With --follow, how late a commit can arrive from a writer that is not a recorder.",
)
@click.option("--follow-merges", is_flag=True, help="Include the entities merged with it.")
@click.option(
    "--depth",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Include entities up to N references away.",
)
@detail_options
@format_option
@with_archive
def log(
    open_archive: Opener,
    *,
    name: str | None,
    start: str | None,
    end: str | None,
    commits: bool | None,
    tags: bool,
    patch: bool,
    max_count: int | None,
    follow: bool,
    lag: float | None,
    follow_merges: bool,
    depth: int,
    follow_moves: bool,
    inside_merges: bool,
    form: str | None,
) -> None:
    """List an entity's versions, or the commits, newest first."""
    if patch and form:
        raise click.UsageError("--patch has a layout of its own: leave out --format")
    if (follow_merges or depth) and not name:
        raise click.UsageError("--follow-merges and --depth need an entity")
    if (follow_moves or inside_merges) and not name:
        raise click.UsageError("--follow-moves and --inside-merges need an entity")
    if commits and name:
        raise click.UsageError(
            "--commits lists the whole history: leave out the entity, to list its versions"
        )
    if lag is not None and not follow:
        raise click.UsageError("--lag goes only with --follow")
    if follow and (name or end or commits is False):
        raise click.UsageError(
            "--follow waits for new commits: leave out the entity, --to and --versions; "
            "for an entity's other names, give --follow-moves"
        )
    if follow and form not in {None, "csv", "tsv"}:
        raise click.UsageError("--follow writes line by line, so its --format is csv or tsv")
    if tags:
        if name or start or end or patch or follow or commits is not None:
            raise click.UsageError("--tags lists every tag, and goes only with -n and --format")
        _list_tags(open_archive, max_count, form)
        return

    open_archive.reach(end)
    if start and open_archive.repository:
        start = open_archive.repository.start_on_line(start)
    listing = _Listing(open_archive, start, end, max_count, patch, form)
    if listing.as_text:
        open_archive.expect_text()
    if follow:
        listing.follow(lag or 0)
    elif name:
        detail = Detail(follow_moves, inside_merges, with_memberships=True)
        listing.versions_of(open_archive.entity(name), detail, follow_merges=follow_merges, depth=depth)
    elif commits or (commits is None and open_archive.is_git):
        listing.commits()
    else:
        listing.versions_of(None, Detail())


@dataclass(frozen=True)
class _Listing:
    """The part of a history to list, and how."""

    opener: Opener
    start: str | None
    end: str | None
    max_count: int | None
    patch: bool
    form: str | None

    @property
    def as_text(self) -> bool:
        return self.patch or (self.opener.for_people and not self.form)

    @property
    def _period(self) -> str:
        return " then" if self.start or self.end else ""

    def commits(self) -> None:
        labels = self.opener().at(self.end)
        listed = self._newest_commits()
        if not listed:
            complain("note", f"no commits are on record{self._period}")
        if self.as_text:
            reader = self.opener.reader
            self.opener.layout(labels).print_commits(listed, reader, reader.side_tags(), patch=self.patch)
        else:
            write_rows(_COMMIT_COLUMNS, map(_commit_row, listed), self.form, self.opener.names(labels))

    def follow(self, lag: float) -> None:
        """Print the commits after the start, or else those that are still to come. -n adds the last few before."""
        archive, reader = self.opener(), self.opener.reader
        commits: Iterable[Commit]
        if self.start and not self.max_count:
            commits = archive.follow(self.start, lag=lag)
        else:
            count = self.max_count or 0
            # One more is read, to serve as the cursor. A time would lose a commit that was dated but not yet stored.
            newest = list(islice(reader.commits(self.start, newest_first=True), count + 1))
            commits = archive.follow(newest[count] if len(newest) > count else self.start, lag=lag)
        if not self.as_text:
            stream_rows(_COMMIT_COLUMNS, map(_commit_row, commits), self.form or "tsv")
            return
        for commit in commits:
            self.opener.layout(archive.at(commit)).print_commits([commit], reader, [], patch=self.patch)
            write("\n")
            sys.stdout.flush()

    def versions_of(
        self, entity: URIRef | None, detail: Detail, *, follow_merges: bool = False, depth: int = 0
    ) -> None:
        """List the versions of one entity, or of all."""
        labels = self.opener().at(self.end)
        history = partial(self.opener.reader.history, detail=detail, follow_merges=follow_merges, depth=depth)
        versions: list[Version] = []
        with working("Reading") as step:
            for one in [entity] if entity else self._changed_entities():
                found = history(one, self.start, self.end)
                if self.opener.is_git and self.start:
                    # As in git's own log, what was there at the start is left out.
                    earlier = {(each.entity, each.sources) for each in history(one, self.start, self.start)}
                    found = [each for each in found if (each.entity, each.sources) not in earlier]
                versions += found
                step()
        # One entity's versions are in order already. Inside a merge, that need not be the order of their times.
        versions = (versions[::-1] if entity else newest_first(versions))[: self.max_count]
        if not versions:
            whose = f" of <{entity}>" if entity else ""
            complain("note", self.opener.unknown(entity) or f"no versions{whose} are on record{self._period}")
        if self.as_text:
            self.opener.layout(labels).print_versions(versions, patch=self.patch)
        else:
            write_rows(_VERSION_COLUMNS, map(_version_row, versions), self.form, self.opener.names(labels))

    def _newest_commits(self) -> list[Commit]:
        with working("Reading"):
            commits = self.opener.reader.commits(self.start, self.end, newest_first=True)
            return list(islice(commits, self.max_count))

    def _changed_entities(self) -> list[URIRef]:
        """The entities whose versions are to be listed. For the newest few, only the last commits are read."""
        if self.max_count:
            entities: set[URIRef] = set()
            count = 0
            commits = self.opener.reader.commits(self.start, self.end, newest_first=True)
            for _, tied in groupby(commits, attrgetter("time")):
                for commit in tied:
                    entities.update(commit.entities)
                    count += len(commit.entities)
                if count >= self.max_count:
                    return sorted(entities)
        return [change.entity for change in self.opener().changes(None, self.start, self.end)]


def _list_tags(open_archive: Opener, max_count: int | None, form: str | None) -> None:
    reader = open_archive.reader
    tags = [(tag.time, tag.name, "") for tag in reader.tags()]
    for tag in reversed(reader.side_tags()):
        tags.append((tag.time, tag.name, "merged" if tag.is_merged else "not merged"))
    tags.sort(key=itemgetter(0), reverse=True)
    if not tags:
        complain("note", "no tags are on record")
    write_rows(["time", "tag", "branch"], tags[:max_count], form, open_archive.names())


def _version_row(version: Version) -> tuple[object, ...]:
    return (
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


def _commit_row(commit: Commit) -> tuple[object, ...]:
    return (
        commit.time,
        commit.id,
        one_cell(commit.tags),
        len(commit.entities),
        one_cell(commit.agents),
        one_cell(commit.sources),
        commit.description,
    )
