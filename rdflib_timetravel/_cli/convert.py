"""The `convert` command."""

import re
import sys
from collections.abc import Iterable, Sized
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from rdflib_timetravel._cli.sources import context_option, given, timezone_option
from rdflib_timetravel._cli.terminal import one_line, working
from rdflib_timetravel._convert import conversion
from rdflib_timetravel._convert.folders import from_folder
from rdflib_timetravel._convert.git import from_git
from rdflib_timetravel._convert.patch import from_patch
from rdflib_timetravel._convert.revision import Revision
from rdflib_timetravel._files.unpacking import Document, files_under

_DATED_COPY = re.compile(r"(\d{4}[^=]*)=(.+)", re.DOTALL)


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-d", "--data", required=True, metavar="FILE", help="Where to write the data: .nq or .nq.gz.")
@click.option("--provenance", metavar="FILE", help="Where to write the provenance.  [default: with the data]")
@click.option(
    "--kind", type=click.Choice(["git", "folder", "patch", "copies"]), help="What INPUT is, if guessed wrong."
)
@click.option("--ref", default="HEAD", metavar="REF", help="The git branch, tag or commit to end at.")
@click.option("--first", metavar="FILE", help="The version that a patch or changesets start from.")
@click.option("--start", metavar="TIME", help="The time of the first version, where the input has none.")
@click.option(
    "--step",
    type=click.FloatRange(0, 1e9),
    default=86_400,
    metavar="SECONDS",
    help="Between a folder's versions.  [default: a day]",
)
@click.option("--graph", metavar="IRI", help="The graph for triples that have none.")
@click.option("--agent", metavar="IRI", help="Who made the changes.")
@click.option("--source", metavar="IRI", help="Where they came from.")
@click.option("--description", metavar="TEXT", help="The description of every snapshot.")
@click.option("--base", metavar="IRI", help="The base for relative IRIs.")
@timezone_option
@context_option
def convert(inputs: tuple[str, ...], data: str, provenance: str | None, **arguments: Any) -> None:
    """Write a history as OCDM.

    \b
    INPUT is one of:
      REPOSITORY [PATH...]   the git history of RDF files
      FOLDER                 dated copies, or one of BEAR's layouts
      CHANGES.rdfp           RDF Patch
      TIME=FILE...           full copies, such as 2024-03-01=v1.ttl
    """
    options = given(
        arguments, "graph", "agent", "source", "description", "base", "timezone", "jsonld_context"
    )
    versions = _versions(inputs, **arguments)
    with working("Converting", len(versions) if isinstance(versions, Sized) else None) as step:
        done = conversion.convert(versions, data, provenance or data, progress=lambda _: step(), **options)
    where = one_line(f"{data} and {provenance}" if provenance else data)
    print(
        f"Wrote {where} (versions: {done.versions:,}, entities: {done.entities:,}, snapshots: {done.snapshots:,})",
        file=sys.stderr,
    )


def _guess(first: str) -> str:
    path = Path(first)
    if _DATED_COPY.fullmatch(first) and not path.exists():
        return "copies"
    files = files_under(path) if not (path / ".git").exists() else []
    if files and all(Document(file.name, b"").extension in {".rdfp", ".patch"} for file in files):
        return "patch"
    return "folder" if path.is_dir() and not (path / ".git").exists() else "git"


def _versions(
    inputs: tuple[str, ...], kind: str | None, ref: str, first: str | None, start: str | None, step: float
) -> Iterable[Revision]:
    kind = kind or _guess(inputs[0])
    if kind in {"git", "copies"} and (first or start):
        raise click.UsageError("--first and --start go with a folder or a patch; say which with --kind")
    if kind == "copies":
        if not all(pairs := [_DATED_COPY.fullmatch(text) for text in inputs]):
            raise click.UsageError("give each copy as TIME=FILE, such as 2024-03-01=v1.ttl")
        return [Revision(pair[1], pair[2]) for pair in pairs if pair]
    if kind == "git":
        if Path(inputs[0]).is_dir():
            return from_git(*inputs, ref=ref)
        return from_git(Path(inputs[0]).parent, *[Path(name).absolute() for name in inputs], ref=ref)
    if len(inputs) > 1:
        raise click.UsageError(f"give just one {kind}")
    if kind == "folder":
        return from_folder(inputs[0], start=start, step=timedelta(seconds=step), first=first)
    if bool(first) != bool(start):
        raise click.UsageError("a patch's first version takes both --first FILE and --start TIME")
    return from_patch(inputs[0], (start, first) if start and first else None)
