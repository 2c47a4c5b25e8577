"""The `blame` command."""

from collections.abc import Iterator, Mapping

import click

from rdflib_timetravel._archive.results import Version
from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.row_formats import format_option, one_cell, write_rows
from rdflib_timetravel._cli.source_options import at_option, detail_options, with_archive
from rdflib_timetravel._timelines.timeline import Triple


@click.command()
@click.argument("name", metavar="ENTITY")
@at_option
@detail_options
@format_option
@with_archive
def blame(
    open_archive: Opener,
    *,
    name: str,
    at: str | None,
    follow_moves: bool,
    inside_merges: bool,
    form: str | None,
) -> None:
    """Show who brought each of an entity's triples, and when."""
    open_archive.reach(at)
    as_text = open_archive.for_people and not form
    if as_text:
        open_archive.expect_text()
    entity = open_archive.entity(name)
    archive = open_archive()
    blamed = archive.blame(entity, at, follow_moves=follow_moves, inside_merges=inside_merges)
    if not blamed:
        open_archive.note_no_triples(entity, at)
    labels = archive.at(at)
    if as_text:
        open_archive.layout(labels).print_blame(entity, blamed)
        return
    columns = ["time", "agent", "predicate", "object", "snapshot"]
    if open_archive.restores_blank_nodes:
        columns.append("subject")
    if open_archive.is_git:
        columns.append("source")
    rows = (tuple(map(cells.get, columns)) for cells in _cells(blamed))
    write_rows(columns, rows, form, open_archive.names(labels))


def _cells(blamed: Mapping[Triple, Version | None]) -> Iterator[dict[str, object]]:
    for (subject, predicate, value), version in blamed.items():
        cells: dict[str, object] = {"subject": subject, "predicate": predicate, "object": value}
        if version is not None:
            cells["time"] = version.time
            cells["agent"] = one_cell(version.agents)
            cells["snapshot"] = version.snapshot
            cells["source"] = one_cell(version.sources)
        yield cells
