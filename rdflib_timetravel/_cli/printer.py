"""Deltas, versions, commits and blame for people, laid out as git would."""

import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

import rdflib
from rdflib import URIRef

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._archive.formats import cell
from rdflib_timetravel._archive.reader import HistoryReader
from rdflib_timetravel._archive.results import Delta, Version
from rdflib_timetravel._cli.terminal import harmless, one_line, write
from rdflib_timetravel._readable.entity_diffs import EntityDiff, by_entity, by_subject
from rdflib_timetravel._readable.names import Names, rdflib_prefixes
from rdflib_timetravel._readable.statements import Statement, flat_statements, nested_statements
from rdflib_timetravel._readable.text import diff_lines, heading, quad_lines, statement_lines
from rdflib_timetravel._timelines.timeline import Node, Triple

if TYPE_CHECKING:
    from rich.console import Console

    from rdflib_timetravel._git.tag_places import SideTag

_COLOURS = {"+": "green", "-": "red", "~": "cyan", " ": ""}
_GIT_COMMIT = "urn:git:commit:"


class Printer:
    """Prints to standard output.

    Args:
        names: How terms are written.
        nested: Whether blank nodes are written inline. Otherwise a quad is a line.
        known_as: For a repository, it takes commits' sources and gives the authors that .mailmap changes.
    """

    def __init__(
        self,
        names: Names,
        *,
        nested: bool,
        known_as: Callable[[Iterable[str]], Mapping[str, str]] | None = None,
    ) -> None:
        self._names, self._nested = names, nested
        self._known_as = known_as
        self._people: Mapping[str, str] = {}

    def print_delta(self, delta: Delta, before: rdflib.Graph, after: rdflib.Graph) -> None:
        """A coloured diff, entity by entity."""
        for diff in self._diffs(delta, before, after):
            self._print(heading(diff, self._names), "bold")
            self._print_lines(diff)

    def print_versions(self, versions: Sequence[Version], *, patch: bool) -> None:
        """Versions as git shows commits. Those from git are headed by their commits' hashes."""
        from_git = self._known_as is not None
        self._look_up_people(versions)
        for number, version in enumerate(versions):
            if number:
                write("\n")
            size = f"+{len(version.added)} -{len(version.removed)}"
            what = f"{version.kind} of {self._entity(version.entity)}"
            parts = [_time(version), _git_hash(version.sources) if from_git else "", what, size]
            self._print("  ".join(filter(None, parts)), "yellow")
            sources = () if from_git else version.sources
            _print_fields(Agent=self._agents(version, str), Source=sources, Absorbs=version.absorbed)
            _print_message(version.description)
            if patch:
                self._print_patch(version)

    def print_commits(
        self, commits: Sequence[Commit], reader: HistoryReader, side_tags: Iterable["SideTag"], *, patch: bool
    ) -> None:
        """Commits as git shows them, each with the tags off the line that stand nearest to it."""
        self._look_up_people(commits)
        beside = defaultdict(list)
        for tag in side_tags:
            where = "a branch that is merged by here" if tag.is_merged else "a branch that starts after this"
            beside[tag.beside].append(f"{tag.name}, at {tag.commit[:12]} on {where}")
        for number, commit in enumerate(commits):
            if number:
                write("\n")
            own_source = URIRef(_GIT_COMMIT + commit.id)
            name = _git_hash([own_source]) if own_source in commit.sources else commit.id
            tags = f" ({', '.join(commit.tags)})" if commit.tags else ""
            self._print(f"{cell(commit.time)}  {name}{tags}", "yellow")
            sources = [source for source in commit.sources if source != own_source]
            _print_fields(Agent=self._agents(commit, str), Source=sources, Tag=beside[commit.id])
            _print_message(commit.description)
            if patch:
                write("\n")
                self.print_delta(commit.delta, *reader.around(commit))

    def print_blame(self, entity: URIRef, blamed: Mapping[Triple, Version | None]) -> None:
        """Statements under the versions that brought them, newest first."""
        self._names.expect(chain.from_iterable(blamed))
        self._look_up_people(filter(None, blamed.values()))
        quads = [(*triple, None) for triple in blamed]
        described = nested_statements(quads) if self._nested else flat_statements(quads)
        self._print_blamed(described.pop(entity, []) + described.pop(None, []), blamed)
        for node, statements in described.items():
            write("\n")
            self._print(self._names.term(node), "bold")
            self._print_blamed(statements, blamed)

    def _print_blamed(self, statements: Iterable[Statement], blamed: Mapping[Triple, Version | None]) -> None:
        brought: dict[Version | None, list[Statement]] = defaultdict(list)
        for statement in statements:
            versions = [blamed[quad[:3]] for quad in statement.quads]
            latest = newest_first(filter(None, versions))
            brought[latest[0] if latest else None].append(statement)
        for version in [*newest_first(filter(None, brought)), None]:
            if version in brought:
                self._print(self._blame_heading(version), "yellow")
                for line in statement_lines(brought[version], self._names):
                    self._print(f"  {line.text}", "")

    def _blame_heading(self, version: Version | None) -> str:
        if version is None:
            return "No snapshot on record"
        subject = (version.description or "").partition("\n")[0].removesuffix("\r")
        parts = [
            _time(version),
            _git_hash(version.sources),
            *self._agents(version, self._names.bare),
            subject,
        ]
        return "  ".join(filter(None, parts))

    def _look_up_people(self, made: Iterable[Version | Commit]) -> None:
        if self._known_as:
            self._people = self._known_as(str(source) for each in made for source in each.sources)

    def _agents(self, made: Version | Commit, spell: Callable[[Node], str]) -> list[str]:
        for source in map(str, made.sources):
            if source in self._people:
                return [self._people[source]]
        return list(map(spell, made.agents))

    def _entity(self, entity: URIRef) -> str:
        label = self._names.label_if_opaque(entity)
        name = self._names.bare(entity)
        return f"{name} '{label}'" if label else name

    def _print_patch(self, version: Version) -> None:
        before, after = rdflib.Graph(), rdflib.Graph()
        if self._nested:
            after = version.graph
            before += set(after) - {quad[:3] for quad in version.added}
            before += {quad[:3] for quad in version.removed}
        for diff in self._diffs(Delta(version.added, version.removed), before, after):
            if diff.entity != version.entity:
                self._print(heading(diff, self._names), "bold")
            self._print_lines(diff)

    def _diffs(self, delta: Delta, before: rdflib.Graph, after: rdflib.Graph) -> list[EntityDiff]:
        self._names.expect(chain.from_iterable(delta.removed | delta.added))
        return by_entity(delta, before, after) if self._nested else by_subject(delta)

    def _print_lines(self, diff: EntityDiff) -> None:
        lines = diff_lines if self._nested else quad_lines
        for sign, text, graph in lines(diff, self._names):
            self._print(f"  {sign} {text}", _COLOURS[sign], aside=f"  in {graph}" if graph else "")

    def _print(self, text: str, style: str, aside: str = "") -> None:
        if self._console is None:
            write(one_line(text + aside) + "\n")
        else:
            line = (
                self._console.render_str("", style=style)
                .append(one_line(text))
                .append(one_line(aside), "dim")
            )
            self._console.print(line, soft_wrap=True)

    @cached_property
    def _console(self) -> "Console | None":
        """None for a pipe, which gets no colours. rich is slow to import, and to print with."""
        if not sys.stdout.isatty() and not {"FORCE_COLOR", "TTY_COMPATIBLE"} & os.environ.keys():
            return None
        from rdflib_timetravel._cli.tables import console  # noqa: PLC0415

        terminal = console()
        return terminal if terminal.is_terminal else None


def print_delta(delta: Delta) -> None:
    """A coloured diff of a delta that comes with no archive."""
    Printer(Names(rdflib_prefixes()), nested=False).print_delta(delta, rdflib.Graph(), rdflib.Graph())


def newest_first(versions: Iterable[Version]) -> list[Version]:
    """The versions in reverse order of time. Those with one time are in the reverse of the order given."""
    return sorted(versions, key=lambda version: version.time or datetime.min.replace(tzinfo=UTC))[::-1]


def _print_fields(**fields: Sequence[str]) -> None:
    for label, nodes in fields.items():
        for node in nodes:
            write(f"{label + ':':8} {one_line(str(node))}\n")


def _print_message(message: str | None) -> None:
    for line in harmless((message or "").replace("\r\n", "\n")).splitlines():
        write(f"    {line}\n")


def _time(version: Version) -> str:
    return cell(version.time) or "unknown time"


def _git_hash(sources: Iterable[Node]) -> str:
    """The short hash of the git commit among these sources, if there is one."""
    for source in sources:
        if source.startswith(_GIT_COMMIT):
            return source.removeprefix(_GIT_COMMIT)[:12]
    return ""
