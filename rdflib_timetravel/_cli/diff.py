"""The `diff` command."""

import re
from functools import cache

import click
from rdflib import URIRef

from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.report import NOTES, Report, report_options, reserve_status_1
from rdflib_timetravel._cli.source_options import with_archive
from rdflib_timetravel._cli.terminal import complain, working
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._readable.names import Names

# git's search by message, which starts with ":/", can hold dots of its own.
_RANGE = re.compile(r"(?!:/)(.*?)(\.\.\.?)(.*)")


@click.command()
@click.argument("name", metavar="[ENTITY]", required=False)
@click.option(
    "--from",
    "start",
    required=True,
    metavar="MOMENT",
    help="The earlier moment. A...B stands for --from A --to B --merge-base.",
)
@click.option("--to", "end", metavar="MOMENT", help="The later moment.  [default: now]")
@click.option(
    "--merge-base", is_flag=True, help="Start where the two revisions parted, as a pull request does."
)
@report_options
@with_archive
def diff(
    open_archive: Opener,
    *,
    name: str | None,
    start: str,
    end: str | None,
    merge_base: bool,
    form: str | None,
    exit_code: bool,
    fail_on: tuple[str, ...],
) -> int:
    """Show the net change between two moments."""
    is_check = exit_code or bool(fail_on)
    if is_check:
        reserve_status_1()
        # A check must not pass because a file could not be parsed.
        open_archive.history.options.setdefault("on_damage", "raise")
    if ends := _RANGE.fullmatch(start):
        if end:
            raise click.UsageError(f"--from {start} names both ends: leave out --to")
        start, end = ends[1] or "HEAD", ends[3] or "HEAD"
        merge_base = merge_base or ends[2] == "..."
        open_archive.moment = end
    end = end or "now"
    if merge_base and not open_archive.is_git:
        raise click.UsageError("only a git repository has a merge base")
    form = form or ("text" if open_archive.for_people else "patch")
    if form == "text":
        open_archive.expect_text()
    elif form in NOTES:
        open_archive.history.options.setdefault("blank_nodes", "restore")

    entity = None if name is None else open_archive.entity(name)
    report = _report(open_archive, entity, start, end, merge_base=merge_base)
    unknown = None if report.delta else open_archive.unknown(entity)
    if unknown and is_check:
        raise UsageError(unknown)
    names = cache(lambda: Names(open_archive.prefixes(), [report.after, report.before]))
    report.write(form, lambda: open_archive.layout(report.after, report.before), names)
    if unknown:
        complain("note", unknown)
    elif form == "text" and not report.has_changes:
        complain("note", "nothing changed")
    if not merge_base:
        open_archive.note_if_no_files(start)
    if open_archive.repository and end == "now":
        open_archive.repository.note_uncommitted()
    return int(report.fails(fail_on, names) or (exit_code and report.has_changes))


def _report(open_archive: Opener, entity: URIRef | None, start: str, end: str, *, merge_base: bool) -> Report:
    archive = open_archive()
    repository = open_archive.repository
    label = start
    if repository and merge_base:
        start = repository.merge_base(start, None if end == "now" else end)
        label = start[:12]
    with working("Comparing"):
        report = Report(archive.diff(start, end, entity), archive.at(start), archive.at(end), label, end)
        git = open_archive.reader.git
        hidden = git.hidden_removal(start, end) if git and entity is None else None
    if repository and hidden:
        repository.warn_of(hidden)
        report.hidden = list(map(URIRef, hidden.entities))
    return report
