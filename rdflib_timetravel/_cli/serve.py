"""The `serve` command."""

import os
import socket
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from rdflib_timetravel._archive.archive import reader_of
from rdflib_timetravel._cli.environment import PREFIX, credentials
from rdflib_timetravel._cli.history import ChosenHistory
from rdflib_timetravel._cli.opener import Opener
from rdflib_timetravel._cli.source_options import given, with_archive
from rdflib_timetravel._recorder.recorder import Recorder
from rdflib_timetravel._sources.resolve import is_url
from rdflib_timetravel._sources.sparql.endpoint import Endpoint

_TOKEN_VARIABLE = f"{PREFIX}WRITE_TOKEN"
_POSITIVE = click.IntRange(min=1)


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port", default=8000, show_default=True, type=click.IntRange(0, 65535), help="0 picks a free one."
)
@click.option("--title", default="History", show_default=True, help="The name at the top of each page.")
@click.option(
    "--allow-host",
    "hosts",
    multiple=True,
    metavar="NAME",
    help="A name to answer to on loopback. Repeatable.",
)
@click.option(
    "--workers",
    default=4,
    show_default=True,
    type=click.IntRange(min=2),
    help="The most processes that answer.",
)
@click.option("--max-seconds", "seconds", type=float, help="The time that an answer may take.  [default: 30]")
@click.option("--max-rows", "rows", type=_POSITIVE, help="The rows in an answer.  [default: 100000]")
@click.option("--max-query-bytes", "query_bytes", type=_POSITIVE, help="A query's length.  [default: 100000]")
@click.option("--max-memory", "memory_mib", type=_POSITIVE, help="The MiB for one answer.  [default: 2048]")
@click.option("--record", is_flag=True, help=f"Take SPARQL updates at /update. It needs {_TOKEN_VARIABLE}.")
@click.option("--update-url", metavar="URL", help="Where the data's endpoint takes updates, if elsewhere.")
@click.option("--provenance-update-url", metavar="URL", help="Where the provenance's endpoint takes them.")
@click.option("--agent", metavar="IRI", help="Who makes an update that names nobody.")
@click.option("--graph", metavar="IRI", help="The default graph of updates.")
@click.option(
    "--typed-strings",
    is_flag=True,
    default=None,
    help="On a server, write strings as xsd:string, as oc_ocdm does.",
)
@with_archive
def serve(
    open_archive: Opener,
    host: str,
    port: int,
    title: str,
    hosts: tuple[str, ...],
    workers: int,
    record: bool,
    **options: Any,
) -> None:
    """Serve the history: pages, SPARQL at any moment, and Memento."""
    # Listing the commands imports this module, and that must work without the extra.
    try:
        from rdflib_timetravel.server import Limits  # noqa: PLC0415
        from rdflib_timetravel.server._app import build_app  # noqa: PLC0415
        from rdflib_timetravel.server._running import run  # noqa: PLC0415
        from rdflib_timetravel.server._security import WriteGuard  # noqa: PLC0415
        from rdflib_timetravel.server._site import Site  # noqa: PLC0415
    except ModuleNotFoundError as error:
        raise click.ClickException(str(error)) from error

    limits = Limits(**given(options, "seconds", "rows", "query_bytes", "memory_mib"))
    recording = given(options, "update_url", "provenance_update_url", "agent", "graph", "typed_strings")
    guard = open_recorder = None
    if record:
        guard = WriteGuard(_take_token())
        open_recorder = _recorder_of(open_archive.history, **recording)
    elif recording:
        raise click.UsageError(f"--{min(recording).replace('_', '-')} needs --record")

    with _listen(host, port) as listener:
        if open_recorder is not None:
            # A store that cannot be recorded in is refused now, and not at the first update.
            open_recorder()
            # A program reads before it first writes, so here a store with no snapshot is no mistake.
            open_archive.history.options["_may_be_new"] = True
        archive = open_archive()
        zone = reader_of(archive).settings.timezone
        site = Site(title, limits, open_archive.given_prefixes, zone, open_recorder)
        app = build_app(archive, site, workers, [host, *hosts], guard)
        url_host = f"[{host}]" if ":" in host else host
        url = f"http://{url_host}:{listener.getsockname()[1]}/"
        run(app, listener, limits, lambda: click.echo(f"Serving at {url} (Ctrl-C stops it)", err=True))


def _take_token() -> str:
    """Take the secret out of the environment, so that no process that we start inherits it."""
    token = os.environ.pop(_TOKEN_VARIABLE, "").strip()
    if not token:
        raise click.UsageError(f"--record needs a secret in {_TOKEN_VARIABLE}, which clients must then send")
    return token


def _recorder_of(
    history: ChosenHistory,
    update_url: str | None = None,
    provenance_update_url: str | None = None,
    **keywords: Any,
) -> Callable[[], Recorder]:
    """How each worker opens a recorder on the sources that the pages read."""
    if len(history.data) != 1 or len(history.provenance) > 1:
        raise click.UsageError(
            "--record needs one --data and at most one --provenance: endpoints, or N-Quads files"
        )
    data = _target(history, history.data[0], update_url)
    provenance = None
    if history.provenance:
        provenance = _target(history, history.provenance[0], provenance_update_url)
    elif provenance_update_url:
        raise click.UsageError("--provenance-update-url needs --provenance")
    shared = {name: value for name, value in history.options.items() if name in ("timezone", "engine")}
    return partial(Recorder, data, provenance, **shared, **keywords)


def _target(history: ChosenHistory, name: str, update_url: str | None) -> Endpoint | str:
    if is_url(name):
        return Endpoint(name, update_url=update_url, **history.endpoint_options, **credentials())
    if update_url:
        raise click.UsageError(f"an update URL is for an endpoint, and {name} is a file")
    return name


def _listen(host: str, port: int) -> socket.socket:
    """Take the port before the history is opened, which can be slow."""
    if not host:
        raise click.UsageError("--host cannot be empty; 0.0.0.0 listens on every address")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise click.ClickException(
            f"cannot listen on {host}, port {port}: {cause}; choose another with --host or --port"
        ) from error
