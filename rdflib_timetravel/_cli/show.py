"""The `show` command."""

from collections.abc import Iterable
from typing import Any

import click

from rdflib_timetravel._archive.formats import cell
from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.rdf import check_syntax, keeps_graphs, write_rdf
from rdflib_timetravel._cli.source_options import at_option, with_archive


@click.command()
@click.argument("name", metavar="[ENTITY]", required=False)
@at_option
@click.option(
    "--format",
    "form",
    default="turtle",
    metavar="FORMAT",
    help="Any of rdflib's, such as turtle, nquads or json-ld.",
)
@with_archive
def show(open_archive: Opener, name: str | None, at: str | None, form: str) -> None:
    """Print an entity, or the whole dataset, at a moment."""
    check_syntax(form)
    entity = None if name is None else open_archive.entity(name)
    statements: Iterable[tuple[Any, ...]]
    if entity is not None and open_archive.restores_blank_nodes:
        quads = sorted(open_archive.reader.description(entity, at), key=cell)
        statements = quads if keeps_graphs(form) else dict.fromkeys(quad[:3] for quad in quads)
    else:
        past = open_archive().dataset(at, default_union=True)
        read = past.quads if keeps_graphs(form) else past.triples
        statements = read((entity, None, None))
    if not write_rdf(statements, form, open_archive.output_prefixes()):
        open_archive.note_no_triples(entity, at)
