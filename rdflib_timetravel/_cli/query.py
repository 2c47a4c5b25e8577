"""The `query` command."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from typing import IO, Any

import click

from rdflib_timetravel._archive.across import QueryVersions
from rdflib_timetravel._archive.archive import reader_of
from rdflib_timetravel._archive.formats import columns_before
from rdflib_timetravel._archive.question import items
from rdflib_timetravel._archive.reader import HistoryReader
from rdflib_timetravel._archive.results import Delta, ResultDelta, as_cells
from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.rdf import check_syntax, write_rdf
from rdflib_timetravel._cli.row_formats import FORMATS, write_rows
from rdflib_timetravel._cli.source_options import at_option, with_archive
from rdflib_timetravel._cli.terminal import working, write
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._files.decoding import to_utf8
from rdflib_timetravel._ocdm.terms import to_node
from rdflib_timetravel._ocdm.times import to_datetime, to_text
from rdflib_timetravel._query.explaining import explained
from rdflib_timetravel._query.plans import Plan, plan_of_text
from rdflib_timetravel._readable.names import Names
from rdflib_timetravel._timelines.locating import point_of


@click.command()
@click.argument("text", metavar="[QUERY]", required=False)
@click.option("-f", "--file", type=click.File("rb"), help="Read the query from a file.")
@at_option
@click.option("--from", "start", metavar="MOMENT", help="The start of an interval.")
@click.option("--to", "end", metavar="MOMENT", help="The end of an interval.")
@click.option("--versions", is_flag=True, help="The result of each period. The default for an interval.")
@click.option("--spans", is_flag=True, help="Each row with the intervals in which it held.")
@click.option("--diff", is_flag=True, help="One delta, from --from to --to, or to now.")
@click.option("--changes", is_flag=True, help="A delta for every moment at which the result changed.")
@click.option("--follow-merges", is_flag=True, help="Let an IRI match the entities merged with it.")
@click.option("--explain", is_flag=True, help="Print the plan, and do not run it.")
@click.option(
    "--format", "form", metavar="FORMAT", help="table, csv, tsv or json; for triples also RDF or patch."
)
@with_archive
def query(
    open_archive: Opener,
    *,
    text: str | None,
    file: IO[bytes] | None,
    at: str | None,
    start: str | None,
    end: str | None,
    follow_merges: bool,
    explain: bool,
    form: str | None,
    **modes: bool,
) -> None:
    """Run SPARQL at a moment, or across time.

    The query is the argument, a file, or standard input.
    """
    mode = _choose_mode(modes, at, start, end)
    text = _read_query(text, file)
    # The syntax is checked first, because the source's prefixes are known only after a slow opening.
    outline = plan_of_text(text, takes_any_prefix=True)
    form = _choose_format(form, outline, mode)
    plan: Any = plan_of_text(text, open_archive.prefixes())
    archive = open_archive()
    reader = reader_of(archive)
    names = Names({**open_archive.names().prefixes, **plan.query.declared})
    if explain:
        if mode in ("at", "diff"):
            start = end = at or end or "now"
        _write_plan(reader, plan, start, end, names, follow_merges=follow_merges)
    elif mode == "at":
        with working("Querying"):
            point = point_of(reader.provider, at)
            question = reader.question(reader.provider, plan, point.moment, follow_merges=follow_merges)
            found = question.only_items_at(point)
        open_archive.note_if_no_files(at or "now")
        if plan.query.form == "ASK":
            write(json.dumps({"head": {}, "boolean": found[0]} if form == "json" else found[0]) + "\n")
        elif form is not None and form not in FORMATS:
            write_rdf(found, form, open_archive.output_prefixes())
        else:
            write_rows(plan.columns, map(as_cells, found), form, names)
    elif mode in {"versions", "spans"}:
        versions = archive.query_versions(plan, start, end, follow_merges=follow_merges)
        rows = _span_rows(versions) if mode == "spans" else _period_rows(versions)
        write_rows(columns_before(["start", "end"], plan.columns), rows, form, names)
    elif mode == "changes" and reader.is_git and form != "patch":
        # Commits often share a second, so a time alone would not say which one it was.
        time, change, commit, *columns = columns_before(["time", "change", "commit"], plan.columns)
        rows = _rows_with_commits(reader, plan, start, end, follow_merges=follow_merges)
        write_rows([time, change, *columns, commit], rows, form, names)
    else:
        deltas: Iterable[ResultDelta]
        if mode == "diff":
            with working("Querying"):
                deltas = [archive.query_diff(plan, str(start), end or "now", follow_merges=follow_merges)]
        else:
            deltas = archive.query_changes(plan, start, end, follow_merges=follow_merges)
        if form == "patch":
            _write_patches(deltas)
        else:
            write_rows(columns_before(["time", "change"], plan.columns), _delta_rows(deltas), form, names)


def _read_query(text: str | None, file: IO[bytes] | None) -> str:
    """The query's text: the argument, or else what the file or standard input holds."""
    if file and text:
        raise click.UsageError("give the query as text or with --file, not both")
    if text is not None and text != "-":
        if os.path.isfile(text):  # noqa: PTH113 - Path.is_file raises on a name that is too long
            raise click.UsageError(f"to read the query from {text}, give it with --file")
        return text
    if not file and text is None and sys.stdin.isatty():
        raise click.UsageError("give a query: as an argument, with --file, or on standard input")
    source = file or sys.stdin.buffer
    text = to_utf8(str(source.name), source.read()).decode()
    if not text.strip():
        raise UsageError(f"cannot parse the query: {source.name} is empty")
    return text


def _choose_mode(flags: dict[str, bool], at: str | None, start: str | None, end: str | None) -> str:
    """One of "at", "versions", "spans", "diff" and "changes"."""
    modes = [name for name, chosen in flags.items() if chosen]
    if not modes and (start or end):
        modes = ["versions"]
    if len(modes) > 1 or (modes and at):
        raise click.UsageError(
            "choose either --at, or an interval with one of --versions, --spans, --diff and --changes"
        )
    if modes == ["diff"] and not start:
        raise click.UsageError("--diff needs --from")
    return modes[0] if modes else "at"


def _choose_format(form: str | None, plan: Plan, mode: str) -> str | None:
    """The format, checked against the kind of result. None leaves the choice to `write_rows`."""
    if form in FORMATS:
        return form
    if plan.gives_triples and mode == "at":
        return check_syntax(form or "turtle")
    if form is None or (plan.gives_triples and mode in {"diff", "changes"} and form == "patch"):
        return form
    raise click.UsageError(f"the format of this result must be one of {', '.join(FORMATS)}, not {form!r}")


def _write_plan(
    reader: HistoryReader,
    plan: Plan,
    start: str | None,
    end: str | None,
    names: Names,
    *,
    follow_merges: bool,
) -> None:
    question, first, last = reader.question_between(plan, start, end, follow_merges=follow_merges)
    steps = question.steps(first, last)
    lines = ["run the query as it was written"]
    if steps is not None:
        lines = explained(steps, lambda term: names.term(to_node(term)))
    write("".join(f"{line}\n" for line in [f"engine: {question.engine}", *lines]))


def _period_rows(versions: QueryVersions) -> Iterator[tuple[Any, ...]]:
    for period in versions:
        for row in items(period.result):
            yield period.start, period.end, *as_cells(row)


def _span_rows(versions: QueryVersions) -> Iterator[tuple[Any, ...]]:
    for span in versions.spans():
        for interval in span.intervals:
            yield interval.start, interval.end, *as_cells(span.row)


def _delta_rows(deltas: Iterable[ResultDelta]) -> Iterator[tuple[Any, ...]]:
    for delta in deltas:
        for row in delta.removed:
            yield delta.time, "removed", *as_cells(row)
        for row in delta.added:
            yield delta.time, "added", *as_cells(row)


def _rows_with_commits(
    reader: HistoryReader, plan: Plan, start: str | None, end: str | None, *, follow_merges: bool
) -> Iterator[tuple[Any, ...]]:
    question, first, last = reader.question_between(plan, start, end, follow_merges=follow_merges)
    for moment, added, removed in question.across(first, last).changes():
        commit = reader.hash_at(moment)
        delta = ResultDelta(to_datetime(question.provider.recorded(moment)), added, removed)
        for row in _delta_rows([delta]):
            yield *row, commit


def _write_patches(deltas: Iterable[ResultDelta]) -> None:
    for delta in deltas:
        added = frozenset((s, p, o, None) for s, p, o in delta.added)
        removed = frozenset((s, p, o, None) for s, p, o in delta.removed)
        write(f'H time "{to_text(delta.time)}" .\n{Delta(added, removed).to_patch()}')
