"""The commands that write: record, revert, restore, merge, erase and tag."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import IO, Any

import click
from rdflib.term import Node

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._cli.entities import read_prefixes
from rdflib_timetravel._cli.environment import PREFIX, credentials, default_sources
from rdflib_timetravel._cli.history import ChosenHistory
from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.printer import print_delta
from rdflib_timetravel._cli.source_options import context_option, engine_option, given, timezone_option
from rdflib_timetravel._cli.terminal import complain, working, write
from rdflib_timetravel._files.decoding import to_utf8
from rdflib_timetravel._ocdm.terms import is_blank
from rdflib_timetravel._ocdm.updates import read_update
from rdflib_timetravel._readable.names import candidates
from rdflib_timetravel._recorder.recorder import Recorder
from rdflib_timetravel._recorder.spellings import node_of
from rdflib_timetravel._sources.resolve import is_url
from rdflib_timetravel._sources.sparql.endpoint import Endpoint
from rdflib_timetravel._timelines.options import Engine

_DRY_RUN = "this was a dry run: nothing was written"
_NOT_A_VALUE = """the value must be one term as in Turtle, such as '"text"' or '<mailto:ada@example.org>'"""
_NAMES_A_GRAPH = re.compile(r"(?<![\w:/#?$])(GRAPH|WITH|USING|ALL|NAMED)\b", re.IGNORECASE)

_STORE_OPTIONS = [
    click.option(
        "-d", "--data", metavar="TARGET", help="An endpoint's URL, or an N-Quads file, which need not exist."
    ),
    click.option("--update-url", metavar="URL", help="Where that endpoint takes updates, if elsewhere."),
    click.option("--provenance", metavar="TARGET", help="Where the snapshots go, if not with the data."),
    click.option("--provenance-update-url", metavar="URL", help="Where that endpoint takes updates."),
    click.option("--dry-run", is_flag=True, help="Show what would change, and write nothing."),
    timezone_option,
    click.option(
        "--timeout", type=float, metavar="SECONDS", help="How long to wait for an endpoint's reply."
    ),
]
_COMMIT_OPTIONS = [
    click.option("-m", "--message", metavar="TEXT", help="Why the change is made."),
    click.option("--agent", metavar="IRI", help="Who makes the change."),
    click.option("--source", metavar="IRI", help="Where the change comes from."),
    click.option(
        "--typed-strings", is_flag=True, help="On a server, write strings as xsd:string, as oc_ocdm does."
    ),
]
_prefix_option = click.option(
    "--prefix", multiple=True, metavar="NAME=IRI", help="A prefix for the names given. Repeatable."
)


class _CommandRecorder(Recorder):
    """A command that fails, as after a mistyped path, leaves no empty file behind."""

    _creates_its_store = False


@dataclass(frozen=True)
class _Recording:
    """What the options that these commands share have asked for."""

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

    def recorder(self, graph: str | None = None, engine: Engine | None = None) -> Recorder:
        return _CommandRecorder(
            self.data,
            self.provenance,
            agent=self.agent,
            graph=graph,
            timezone=self.timezone,
            typed_strings=self.typed_strings,
            dry_run=self.dry_run,
            engine=engine,
        )

    def report(self, commit: Commit | None) -> None:
        """The commit's id goes to standard output, for a script to keep."""
        if commit is None:
            complain("note", "nothing changed, so there is no commit")
        elif self.dry_run:
            print_delta(commit.delta)
            complain("note", _DRY_RUN)
        else:
            write(f"{commit.id}\n")


def _with_store(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that say where to write, and pass them to it as a `_Recording`."""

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
        recording = _Recording(
            data=_target(data, update_url, reach),
            provenance=_target(provenance, provenance_update_url, reach) if provenance else None,
            message=arguments.pop("message", None),
            agent=arguments.pop("agent", None),
            source=arguments.pop("source", None),
            typed_strings=arguments.pop("typed_strings", False),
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
        command(recording, **arguments)

    for option in reversed(_STORE_OPTIONS):
        run = option(run)
    return run


def _with_commit(command: Callable[..., None]) -> Callable[..., None]:
    """The same for a command that makes a commit, which also takes the options that describe one."""
    for option in reversed(_COMMIT_OPTIONS):
        command = option(command)
    return _with_store(command)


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
@engine_option
@context_option
@_with_commit
def record(
    recording: _Recording,
    copy: tuple[str, ...],
    update: str | None,
    update_file: IO[bytes] | None,
    graph: str | None,
    engine: Engine | None,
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
    recorder = recording.recorder(graph, engine)
    with working("Recording"):
        if update is None:
            commit = recorder.replace(copy, recording.message, recording.source, **copy_options)
        else:
            commit = recorder.update(update, recording.message, recording.source)
    recording.report(commit)
    if commit is None and update and not graph and not _NAMES_A_GRAPH.search(update):
        complain(
            "note", "the update saw only the default graph; reach another with GRAPH or WITH, or give --graph"
        )


@click.command()
@click.argument("commit")
@_with_commit
def revert(recording: _Recording, commit: str) -> None:
    """Undo a COMMIT, given by the id that `log --commits` shows, with a new one."""
    with working("Reverting"):
        made = recording.recorder().revert(commit, recording.message, recording.source)
    recording.report(made)


@click.command()
@click.argument("entity")
@click.option("--at", required=True, metavar="MOMENT", help="A time in ISO 8601, a commit or a tag.")
@click.option(
    "--with-deleted", is_flag=True, help="Also bring back what it linked to and was deleted with it."
)
@_prefix_option
@_with_commit
def restore(recording: _Recording, entity: str, at: str, with_deleted: bool, prefix: tuple[str, ...]) -> None:
    """Make an ENTITY as it was at a moment, even if it has been deleted since."""
    recorder = recording.recorder()
    iri = Opener(recording.history, read_prefixes(prefix)).entity(entity)
    with working("Restoring"):
        commit = recorder.restore(iri, at, recording.message, recording.source, with_deleted=with_deleted)
    recording.report(commit)


@click.command()
@click.argument("survivor")
@click.argument("duplicate")
@_prefix_option
@_with_commit
def merge(recording: _Recording, survivor: str, duplicate: str, prefix: tuple[str, ...]) -> None:
    """Merge two entities. The SURVIVOR gets the triples of the DUPLICATE, and the links to it."""
    recorder = recording.recorder()
    opener = Opener(recording.history, read_prefixes(prefix))
    kept = opener.entity(survivor)
    absorbed = opener.entity(duplicate)
    with working("Merging"):
        commit = recorder.merge(kept, absorbed, recording.message, recording.source)
    recording.report(commit)


@click.command()
@click.argument("entity")
@click.argument("predicate", required=False)
@click.argument("value", required=False)
@click.option("--yes", is_flag=True, help="Erase it. Nothing can undo that.")
@_prefix_option
@_with_commit
def erase(
    recording: _Recording,
    entity: str,
    predicate: str | None,
    value: str | None,
    yes: bool,
    prefix: tuple[str, ...],
) -> None:
    """Take an ENTITY, one PREDICATE of it or one VALUE of that out of the data and of every past.

    Write the value as in Turtle: '"text"', '"text"@en', 42 or '<mailto:ada@example.org>'.
    Without --yes, this only shows what would go.
    """
    is_unconfirmed = not (yes or recording.dry_run)
    if is_unconfirmed:
        recording = replace(recording, dry_run=True)
    recorder = recording.recorder()
    opener = Opener(recording.history, read_prefixes(prefix))
    iri = opener.entity(entity)
    property_iri = None if predicate is None else _predicate(predicate, opener.prefixes())
    node = None if value is None else _value(value, opener.prefixes())
    with working("Erasing"):
        commit = recorder.erase(iri, property_iri, node, recording.message, recording.source)
    if commit is None:
        complain(
            "note", opener.unknown(iri) or "nothing was erased, since no such triple is or ever was there"
        )
    elif is_unconfirmed:
        print_delta(commit.delta)
        raise click.ClickException("nothing was erased; to erase this from every past, for good, add --yes")
    else:
        recording.report(commit)


def _predicate(text: str, prefixes: Mapping[str, str]) -> str:
    if text.strip().startswith(":") and "" not in prefixes:
        raise click.UsageError(f"{text} has no namespace: give the whole IRI, or --prefix =IRI")
    return candidates(text, prefixes)[-1]


def _value(text: str, prefixes: Mapping[str, str]) -> Node:
    """The one term that some Turtle spells."""
    prologue = "".join(f"PREFIX {name}: <{iri}> " for name, iri in prefixes.items() if f"{name}:" in text)
    try:
        (operation,) = read_update(f"{prologue} INSERT DATA {{ <urn:x:s> <urn:x:p> {text}\n}}")
        ((_, _, term, _),) = operation.quads
    except ValueError:
        raise click.UsageError(_NOT_A_VALUE) from None
    if is_blank(term):
        raise click.UsageError(_NOT_A_VALUE)
    return node_of(term)


@click.command()
@click.argument("name")
@click.option(
    "--at", metavar="MOMENT", help="A time in ISO 8601, a commit or a tag.  [default: the last commit]"
)
@click.option("--move", is_flag=True, help="Let an existing tag stand for another moment.")
@_with_store
def tag(recording: _Recording, name: str, at: str | None, move: bool) -> None:
    """Give a moment a NAME, which then serves wherever a moment does."""
    with working("Tagging"):
        moment = recording.recorder().tag(name, at, move=move)
    write(f"{moment}\n")
    if recording.dry_run:
        complain("note", _DRY_RUN)
