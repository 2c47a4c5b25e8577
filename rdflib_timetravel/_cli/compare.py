"""The `compare` command."""

from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import click
import rdflib

from rdflib_timetravel._archive.results import Delta
from rdflib_timetravel._archive.versions import quads_of
from rdflib_timetravel._cli.entities import read_prefixes
from rdflib_timetravel._cli.printer import Printer
from rdflib_timetravel._cli.report import Report, report_options, reserve_status_1
from rdflib_timetravel._cli.source_options import context_option, prefix_option
from rdflib_timetravel._cli.terminal import complain, working
from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.document import Document
from rdflib_timetravel._files.file_parser import Parser
from rdflib_timetravel._files.syntaxes import has_owl_extra, missing_extra, owl_syntax_of
from rdflib_timetravel._files.unpacking import documents
from rdflib_timetravel._ocdm.blank_labels import content_labels
from rdflib_timetravel._ocdm.literals import returned
from rdflib_timetravel._ocdm.terms import Quad, Term, has_blank, is_blank
from rdflib_timetravel._readable.names import Names, rdflib_prefixes, with_overruling
from rdflib_timetravel._timelines.timeline import Nodes


class _Side(NamedTuple):
    """What a file or a folder holds. Each blank node is labelled by what is said of it."""

    quads: set[Quad]
    prefixes: dict[str, str]

    def graph(self, nodes: Nodes) -> rdflib.Graph:
        graph = rdflib.Graph()
        graph += ((nodes[s], nodes[p], nodes[o]) for s, p, o, _ in self.quads)
        return graph


@click.command()
@click.argument("old", metavar="OLD")
@click.argument("new", metavar="NEW")
@report_options
@prefix_option
@context_option
def compare(
    *,
    old: str,
    new: str,
    form: str | None,
    exit_code: bool,
    fail_on: tuple[str, ...],
    prefix: tuple[str, ...],
    jsonld_context: str | None,
) -> int:
    """Show the change from one file or folder to another, in any syntaxes. It needs no repository."""
    if exit_code or fail_on:
        reserve_status_1()
    form = form or "text"
    given_prefixes = read_prefixes(prefix)
    with working("Comparing"):
        before, after = (_read(path, new, jsonld_context) for path in (old, new))
        nodes = Nodes()
        added, removed = after.quads - before.quads, before.quads - after.quads
        delta = Delta(quads_of(added, nodes), quads_of(removed, nodes))
        report = Report(delta, before.graph(nodes), after.graph(nodes), old, new)
    prefixes = with_overruling(rdflib_prefixes(), before.prefixes, after.prefixes, given_prefixes)
    names = cache(lambda: Names(prefixes, [report.after, report.before]))
    report.write(form, lambda: Printer(names(), nested=True), names)
    if form == "text" and not report.has_changes:
        complain("note", "nothing changed")
    return int(report.fails(fail_on, names) or (exit_code and report.has_changes))


def _read(path: str, new: str, contexts: str | None) -> _Side:
    """Read one side. Both resolve relative IRIs against the new one's place, or else all such IRIs would differ."""
    parser = Parser(contexts)
    plain: set[Quad] = set()
    with_blanks: set[Quad] = set()
    for number, document in enumerate(parser.rdf_among(path, _readable(documents(path)))):
        place = Path(new).expanduser().absolute()
        if place.is_dir():
            place /= document.name.removeprefix(str(Path(path).expanduser())).lstrip("/")
        for batch in parser.parse(document, place.as_uri()):
            for subject, predicate, value, graph in batch.quads():
                quad = subject, predicate, returned(value), graph
                if has_blank(quad):
                    # Each file's blank nodes are its own.
                    with_blanks.add(
                        _relabelled(quad, {term: f"{term} {number}" for term in quad if is_blank(term)})
                    )
                else:
                    plain.add(quad)
    labels = {node: f"_:{label}" for node, label in content_labels(with_blanks).items()}
    return _Side(plain | {_relabelled(quad, labels) for quad in with_blanks}, parser.prefixes)


def _readable(found: Iterable[Document]) -> Iterator[Document]:
    """Refuse an ontology that would be passed over, since its changes would then pass for none."""
    for document in found:
        if not has_owl_extra() and (syntax := owl_syntax_of(document)):
            raise SourceError(missing_extra(document, syntax))
        yield document


def _relabelled(quad: Quad, labels: dict[Term, Term]) -> Quad:
    subject, predicate, value, graph = quad
    return labels.get(subject, subject), predicate, labels.get(value, value), labels.get(graph, graph)
