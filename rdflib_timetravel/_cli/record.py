"""The commands that write: record, revert and restore."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import IO, Any

import click

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._cli.entities import read_prefixes
from rdflib_timetravel._cli.environment import PREFIX, credentials, default_sources
from rdflib_timetravel._cli.history import ChosenHistory
from rdflib_timetravel._cli.layout import print_delta
from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.sources import context_option, given, timezone_option
from rdflib_timetravel._cli.terminal import complain, working, write
from rdflib_timetravel._files.decoding import to_utf8
from rdflib_timetravel._recorder.recorder import Recorder
from rdflib_timetravel._sources.resolve import is_url
from rdflib_timetravel._sources.sparql.endpoint import Endpoint

_NAMES_A_GRAPH = re.compile(r"(?<![\w:/#?$])(GRAPH|WITH|USING|ALL|NAMED)\b", re.IGNORECASE)

_OPTIONS = [
    click.option(
        "-d", "--data", metavar="TARGET", help="An endpoint's URL, or an N-Quads file, which need not exist."
    ),
    click.option("--update-url", metavar="URL", help="Where that endpoint takes updates, if elsewhere."),
    click.option("--provenance", metavar="TARGET", help="Where the snapshots go, if not with the data."),
    click.option("--provenance-update-url", metavar="URL", help="Where that endpoint takes updates."),
    click.option("-m", "--message", metavar="TEXT", help="Why the change is made."),
    click.option("--agent", metavar="IRI", help="Who makes the change."),
    click.option("--source", metavar="IRI", help="Where the change comes from."),
    click.option(
        "--typed-strings", is_flag=True, help="On a server, write strings as xsd:string, as oc_ocdm does."
    ),
    click.option("--dry-run", is_flag=True, help="Show the diff, and write nothing."),
    timezone_option,
    click.option(
        "--timeout", type=float, metavar="SECONDS", help="How long to wait for an endpoint's reply."
    ),
]


@dataclass(frozen=True)
class _Request:
    """What the options that the three commands share have asked for."""

    data: Endpoint | str
    provenance: Endpoint | str | None
    message: str | None
    agent: str | None
    source: str | None
    typed_strings: bool
    dry_run: bool
    timezone: str
    #: The same sources, for reading.
    history: ChosenHistory

    def recorder(self, graph: str | None = None) -> Recorder:
        return Recorder(
            self.data,
            self.provenance,
            agent=self.agent,
            graph=graph,
            timezone=self.timezone,
            typed_strings=self.typed_strings,
            dry_run=self.dry_run,
        )

    def report(self, commit: Commit | None) -> None:
        """The commit's id goes to standard output, for a script to keep."""
        if commit is None:
            complain("note", "nothing changed, so there is no commit")
        elif self.dry_run:
            print_delta(commit.delta)
            complain("note", "this was a dry run: nothing was written")
        else:
            write(f"{commit.id}\n")


def _with_request(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(data: str | None, provenance: str | None, **arguments: Any) -> None:
        if data is None:
            data = next(iter(default_sources("DATA")), None)
            provenance = provenance or next(iter(default_sources("PROVENANCE")), None)
        if data is None:
            raise click.UsageError(f"say where to record: give --data, or set {PREFIX}DATA")
        endpoint_options = given(arguments, "timeout")
        reach = {**endpoint_options, **credentials()}
        timezone = arguments.pop("timezone") or "UTC"
        update_url = arguments.pop("update_url")
        provenance_update_url = arguments.pop("provenance_update_url")
        if provenance_update_url and not provenance:
            raise click.UsageError("--provenance-update-url needs --provenance")
        request = _Request(
            data=_target(data, update_url, reach),
            provenance=_target(provenance, provenance_update_url, reach) if provenance else None,
            message=arguments.pop("message"),
            agent=arguments.pop("agent"),
            source=arguments.pop("source"),
            typed_strings=arguments.pop("typed_strings"),
            dry_run=arguments.pop("dry_run"),
            timezone=timezone,
            history=ChosenHistory(
                data=(data,),
                provenance=(provenance or data,),
                config=None,
                options={"timezone": timezone},
                endpoint_options=endpoint_options,
                index=False,
            ),
        )
        command(request, **arguments)

    for option in reversed(_OPTIONS):
        run = option(run)
    return run


def _target(name: str, update_url: str | None, reach: Mapping[str, Any]) -> Endpoint | str:
    if is_url(name):
        return Endpoint(name, update_url=update_url, **reach)
    if update_url:
        raise click.UsageError(f"an update URL is for an endpoint, and {name} is a file")
    return name


@click.command()
@click.argument("copy", nargs=-1)
@click.option("-u", "--update", metavar="SPARQL", help="A SPARQL Update to run.")
@click.option("--update-file", type=click.File("rb"), help="The same from a file; - is standard input.")
@click.option("--graph", metavar="IRI", help="The graph for triples that have none.")
@click.option("--when", metavar="TIME", help="The time of the copy.  [default: now]")
@click.option("--allow-empty", is_flag=True, help="Accept an empty copy, which deletes all the data.")
@context_option
@_with_request
def record(
    request: _Request,
    copy: tuple[str, ...],
    update: str | None,
    update_file: IO[bytes] | None,
    graph: str | None,
    **copy_options: Any,
) -> None:
    """Record a new full COPY of the data, or a SPARQL Update, as one commit."""
    if [bool(copy), update is not None, update_file is not None].count(True) != 1:
        raise click.UsageError(
            "give one of a COPY (a file, a folder or an endpoint), --update and --update-file"
        )
    if not copy and any(copy_options.values()):
        raise click.UsageError("--when, --allow-empty and --jsonld-context are for a COPY, not an update")
    if update_file:
        text = to_utf8(str(update_file.name), update_file.read()).decode()
        update = io.StringIO(text, newline=None).read()  # Windows line ends must not get into a long string.
    recorder = request.recorder(graph)
    with working("Recording"):
        if update is None:
            commit = recorder.replace(copy, request.message, request.source, **copy_options)
        else:
            commit = recorder.update(update, request.message, request.source)
    request.report(commit)
    if commit is None and update and not graph and not _NAMES_A_GRAPH.search(update):
        complain(
            "note", "the update saw only the default graph; reach another with GRAPH or WITH, or give --graph"
        )


@click.command()
@click.argument("commit")
@_with_request
def revert(request: _Request, commit: str) -> None:
    """Undo a COMMIT, given by the id that `log --commits` shows, with a new one."""
    with working("Reverting"):
        made = request.recorder().revert(commit, request.message, request.source)
    request.report(made)


@click.command()
@click.argument("entity")
@click.option("--at", required=True, metavar="MOMENT", help="A time in ISO 8601, or a commit.")
@click.option("--prefix", multiple=True, metavar="NAME=IRI", help="A prefix for the entity. Repeatable.")
@_with_request
def restore(request: _Request, entity: str, at: str, prefix: tuple[str, ...]) -> None:
    """Make an ENTITY as it was at a moment, even if it has been deleted since."""
    recorder = request.recorder()
    iri = Opener(request.history, read_prefixes(prefix)).entity(entity)
    with working("Restoring"):
        commit = recorder.restore(iri, at, request.message, request.source)
    request.report(commit)
