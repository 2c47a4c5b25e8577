"""What `diff` and `compare` share: writing the change between two states, and judging it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import click
import rdflib
from rdflib import BNode, URIRef

from rdflib_timetravel._archive.results import Delta
from rdflib_timetravel._cli.group import ERROR_STATUS, WARNINGS
from rdflib_timetravel._cli.printer import Printer
from rdflib_timetravel._cli.terminal import complain, write
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.skolem import is_anonymous
from rdflib_timetravel._readable.entity_diffs import by_entity, without_copies
from rdflib_timetravel._readable.markdown import to_markdown
from rdflib_timetravel._readable.names import Names
from rdflib_timetravel._readable.notes import ReleaseNotes, is_deprecated, release_notes, to_json

NOTES = {"markdown": to_markdown, "json": to_json}
_MOST_NAMED = 20

_OPTIONS = [
    click.option(
        "--format",
        "form",
        type=click.Choice(["text", *NOTES, "patch", "sparql"]),
        help="markdown and json give release notes.  [default: text; for OCDM in a pipe, patch]",
    ),
    click.option(
        "--exit-code",
        is_flag=True,
        help="Exit with 1 if anything changed, 0 if nothing did, and 2 on an error or damage.",
    ),
    click.option(
        "--fail-on",
        multiple=True,
        type=click.Choice(["removed", "removed-undeprecated", "relabelled"]),
        help="Exit with 1 if that happened to an entity, and with 2 on an error or damage. Repeatable.",
    ),
]


def report_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def reserve_status_1() -> None:
    """Make an error end with the status 2, since 1 is to say what changed."""
    click.get_current_context().meta[ERROR_STATUS] = 2


@dataclass
class Report:
    """The change between two states, which `start` and `end` name for the reader."""

    delta: Delta
    before: rdflib.Graph
    after: rdflib.Graph
    start: str
    end: str
    #: The entities that were removed from their own files, though a copy still has them.
    hidden: Sequence[URIRef] = ()

    @cached_property
    def has_changes(self) -> bool:
        return bool(without_copies(self.delta))

    @cached_property
    def notes(self) -> ReleaseNotes:
        return release_notes(by_entity(self.delta, self.before, self.after), self.before, self.after)

    def write(self, form: str, layout: Callable[[], Printer], names: Callable[[], Names]) -> None:
        """Write it in a format. The last two are called only if the format needs them."""
        if form == "patch":
            write(self.delta.to_patch())
        elif form == "sparql":
            if any(isinstance(node, BNode) for quad in self.delta.removed for node in quad):
                raise UsageError("SPARQL cannot delete these blank nodes by name; use --format patch")
            write(self.delta.to_sparql() + "\n")
        elif form == "text":
            layout().print_delta(self.delta, self.before, self.after)
        else:
            named = names()
            named.expect(chain.from_iterable(self.delta.removed | self.delta.added))
            notes = self.notes
            # Notes are read far from the terminal, so they carry the warnings with them.
            warnings = click.get_current_context().meta[WARNINGS]
            write(NOTES[form](notes, named, self.start, self.end, list(warnings)))

    def fails(self, rules: Collection[str], names: Callable[[], Names]) -> bool:
        """Whether any of the rules of --fail-on is broken. It says which, and by what."""
        failed = False
        for rule in sorted(set(rules)):
            if entities := self._breaking(rule):
                listed = ", ".join(map(names().labelled, entities[:_MOST_NAMED]))
                if len(entities) > _MOST_NAMED:
                    listed += f", and {len(entities) - _MOST_NAMED:,} more"
                complain("failed", f"{rule}: {listed}")
                failed = True
        return failed

    def _breaking(self, rule: str) -> list[URIRef]:
        if rule == "relabelled":
            return sorted({change.entity for change in self.notes.relabelled})
        removed = set(self.hidden)
        for diff in self.notes.removed:
            if isinstance(diff.entity, URIRef) and not is_anonymous(diff.entity):
                removed.add(diff.entity)
        if rule == "removed-undeprecated":
            removed = {entity for entity in removed if not is_deprecated(entity, self.before)}
        return sorted(removed)
