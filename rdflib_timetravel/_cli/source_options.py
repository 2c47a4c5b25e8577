"""The options that say which history to read."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from rdflib_timetravel._cli.entities import read_prefixes
from rdflib_timetravel._cli.environment import PREFIX, default_sources
from rdflib_timetravel._cli.history import ChosenHistory
from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._sources.git import Git

at_option = click.option(
    "--at", metavar="MOMENT", help="A time in ISO 8601, a commit or a git revision.  [default: now]"
)
timezone_option = click.option("--timezone", metavar="ZONE", help="For times without a zone.  [default: UTC]")
engine_option = click.option(
    "--engine", type=click.Choice(["native", "rdflib"]), help="Which one evaluates SPARQL.  [default: native]"
)
context_option = click.option(
    "--jsonld-context", metavar="FILE", help="A local copy of a remote JSON-LD context."
)
exclude_option = click.option(
    "--exclude", multiple=True, metavar="PATH", help="Leave out this file, folder or glob. Repeatable."
)
prefix_option = click.option(
    "--prefix", multiple=True, metavar="NAME=IRI", help="A prefix for entities and queries. Repeatable."
)


def detail_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The options that say how far `log` and `blame` look."""
    moves = click.option("--follow-moves", is_flag=True, help="Go on across a change of its namespace.")
    merges = click.option(
        "--inside-merges", is_flag=True, help="Name the commits of a merged git branch, and not their merge."
    )
    return moves(merges(command))


_OPTIONS = [
    click.option(
        "-d",
        "--data",
        multiple=True,
        metavar="SOURCE",
        help="An endpoint's URL, a file, a folder or a zip. Repeatable.",
    ),
    click.option(
        "--provenance", multiple=True, metavar="SOURCE", help="Where the snapshots are, if not with the data."
    ),
    click.option(
        "--config", metavar="FILE", help="Take the sources from a config.json of time-agnostic-library."
    ),
    click.option(
        "--git",
        metavar="PLACE",
        help="A git repository, or a folder or file in one.  [default: the repository that you are in]",
    ),
    click.option(
        "--path",
        multiple=True,
        metavar="PATH",
        help="Read only this file, folder or glob of the repository. Repeatable.",
    ),
    exclude_option,
    click.option(
        "--ref", metavar="REVISION", help="The branch or tag whose history is read.  [default: HEAD]"
    ),
    timezone_option,
    click.option(
        "--untracked",
        type=click.Choice(["keep", "hide"]),
        help="Entities with no provenance.  [default: keep]",
    ),
    click.option(
        "--on-damage",
        type=click.Choice(["warn", "raise"]),
        help="Answers that rest on damage.  [default: warn]",
    ),
    click.option(
        "--blank-nodes",
        type=click.Choice(["skolem", "restore"]),
        help="Converted blank nodes as IRIs, or as blank nodes.  [default: restore for git and for people]",
    ),
    engine_option,
    click.option("--index", metavar="PATH", help="Keep an index in this file, and answer from it."),
    click.option("--no-index", is_flag=True, help="Read the sources themselves, and keep no index."),
    click.option("--cache-size", type=int, metavar="TRIPLES", help="The most that the cache holds."),
    click.option(
        "--cache-ttl", type=float, metavar="SECONDS", help="How long the cache trusts a live source."
    ),
    context_option,
    click.option(
        "--timeout", type=float, metavar="SECONDS", help="How long to wait for an endpoint's reply."
    ),
    click.option(
        "--text-search", metavar="ENGINE", help="virtuoso, blazegraph, fuseki or graphdb:CONNECTOR."
    ),
]
_ARCHIVE_OPTIONS = (
    "timezone",
    "untracked",
    "on_damage",
    "cache_size",
    "cache_ttl",
    "jsonld_context",
    "blank_nodes",
    "engine",
)


def given(arguments: dict[str, Any], *names: str) -> dict[str, Any]:
    """Take these out of the arguments, keeping those that the user set."""
    return {name: value for name in names if (value := arguments.pop(name)) is not None}


def no_source_error() -> click.UsageError:
    return click.UsageError(
        f"say which history to read: give --data or --git, set {PREFIX}DATA, or run this in a git repository"
    )


def with_history(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the source options, and call it with the history that they choose, if any."""

    @wraps(command)
    def run(**arguments: Any) -> Any:
        history = _take_history(arguments)
        return command(history, **arguments)

    for option in reversed(_OPTIONS):
        run = option(run)
    return run


def with_archive(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the source options, and call it with an `Opener` of their archive."""

    @with_history
    @prefix_option
    @wraps(command)
    def run(history: ChosenHistory, prefix: tuple[str, ...], **arguments: Any) -> Any:
        if not history.is_named:
            raise no_source_error()
        moment = arguments.get("at") or arguments.get("end")
        return command(Opener(history, read_prefixes(prefix), moment), **arguments)

    return run


def _take_history(arguments: dict[str, Any]) -> ChosenHistory:
    """Take the source options out of a command's arguments."""
    data, provenance, config = arguments.pop("data"), arguments.pop("provenance"), arguments.pop("config")
    endpoint_options = given(arguments, "timeout", "text_search")
    if config and (data or provenance or endpoint_options):
        raise click.UsageError(
            "--config names the sources itself: leave out --data, --provenance, --timeout and --text-search"
        )
    place, paths, ref = arguments.pop("git"), arguments.pop("path"), arguments.pop("ref")
    exclude = arguments.pop("exclude")
    asks_for_git = place is not None or bool(paths or exclude) or ref is not None
    if asks_for_git and (data or provenance or config):
        raise click.UsageError(
            "--git, --path, --exclude and --ref are for a repository: leave out --data, --provenance and --config"
        )
    if not (data or config or asks_for_git):
        data = default_sources("DATA")
        provenance = provenance or default_sources("PROVENANCE")
    git = None if data or provenance or config else _repository(place, paths, exclude, ref)
    index = arguments.pop("index")
    if index == "":
        raise click.UsageError("--index needs the path of a file")
    if arguments.pop("no_index"):
        if index:
            raise click.UsageError("give --index or --no-index, not both")
        index = False
    return ChosenHistory(
        data, provenance, config, given(arguments, *_ARCHIVE_OPTIONS), endpoint_options, index, git
    )


def _repository(
    place: str | None, paths: tuple[str, ...], exclude: tuple[str, ...], ref: str | None
) -> Git | None:
    """The repository that --git names, or else the one that holds the current folder, if there is one."""
    from rdflib_timetravel._cli import repository  # noqa: PLC0415 - Only git needs it.

    if "" in (place, ref, *paths, *exclude):
        raise click.UsageError("--git, --path, --exclude and --ref cannot be empty")
    if place is None:
        return repository.surrounding_repository(paths, exclude, ref or "HEAD")
    return repository.named_repository(place, paths, exclude, ref or "HEAD")
