"""The `check` command."""

from collections.abc import Iterator

import click

from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.row_formats import format_option, write_rows
from rdflib_timetravel._cli.source_options import with_archive
from rdflib_timetravel._cli.terminal import complain, on_terminal, one_line, tracked, write


@click.command()
@format_option
@with_archive
def check(open_archive: Opener, form: str | None) -> int:
    """Report every fault in the provenance. The status is 1 if there are any."""
    archive = open_archive()
    found = 0

    def rows() -> Iterator[tuple[str, ...]]:
        nonlocal found
        for fault in archive.check():
            found += 1
            yield fault.kind, fault.entity, fault.snapshot, fault.cause

    if on_terminal() and not form:
        for kind, _, snapshot, cause in tracked("Checking", rows()):
            write(one_line(f"{snapshot}: {kind}: {cause}") + "\n")
    else:
        write_rows(["kind", "entity", "snapshot", "cause"], rows(), form, open_archive.names())
    if found:
        complain("note", f"faults found: {found:,}")
        return 1
    complain("note", "no faults found")
    return 0
