"""The `convert` command."""

import re
import sys
from collections.abc import Container, Iterable, Sized
from datetime import timedelta
from itertools import chain
from pathlib import Path
from typing import Any

import click

from rdflib_timetravel._cli.source_options import context_option, exclude_option, given, timezone_option
from rdflib_timetravel._cli.terminal import one_line, working
from rdflib_timetravel._convert import conversion
from rdflib_timetravel._convert.folders import from_folder, names_versions
from rdflib_timetravel._convert.git_history import from_git, is_repository
from rdflib_timetravel._convert.patch import from_patch, is_patch_name
from rdflib_timetravel._convert.revision import Revision
from rdflib_timetravel._files.unpacking import files_under

_KINDS = {
    "git": "a git history",
    "folder": "a folder of versions",
    "patch": "RDF Patch",
    "copies": "full copies",
}
_ONLY_FOR: dict[str, Container[str]] = {
    "ref": {"git"},
    "exclude": {"git"},
    "step": {"folder"},
    **dict.fromkeys(("first", "start"), frozenset({"folder", "patch"})),
    **dict.fromkeys(("agent", "source", "description"), _KINDS.keys() - {"git"}),
}
_DATED_COPY = re.compile(r"(\d{4}[^=]*)=(.+)", re.DOTALL)


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-d", "--data", required=True, metavar="FILE", help="Where to write the data: .nq or .nq.gz.")
@click.option("--provenance", metavar="FILE", help="Where to write the provenance.  [default: with the data]")
@click.option("--kind", type=click.Choice([*_KINDS]), help="What INPUT is, if guessed wrong.")
@click.option("--ref", metavar="REF", help="The git branch, tag or commit to end at.  [default: HEAD]")
@exclude_option
@click.option("--first", metavar="FILE", help="The version that a patch or changesets start from.")
@click.option("--start", metavar="TIME", help="The time of the first version, where the input has none.")
@click.option(
    "--step",
    type=click.FloatRange(0, 1e9),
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
      CHANGES.rdfp           RDF Patch, or a folder of patches
      TIME=FILE...           full copies or patches, such as 2024-03-01=v1.ttl
    """
    kind = arguments.pop("kind") or _guess(inputs, dated=bool(arguments["start"]))
    for name, kinds in _ONLY_FOR.items():
        if arguments[name] not in (None, ()) and kind not in kinds:
            raise click.UsageError(
                f"--{name} does not apply to {_KINDS[kind]}; if INPUT is not that, give --kind"
            )
    options = given(
        arguments, "graph", "agent", "source", "description", "base", "timezone", "jsonld_context"
    )
    versions = _versions(inputs, kind, **arguments)
    with working("Converting", len(versions) if isinstance(versions, Sized) else None) as step:
        done = conversion.convert(versions, data, provenance, progress=lambda _: step(), **options)
    where = one_line(f"{data} and {provenance}" if provenance else data)
    counts = f"versions: {done.versions:,}, entities: {done.entities:,}, snapshots: {done.snapshots:,}"
    origin = _KINDS[kind]
    if kind == "copies" and any(map(is_patch_name, inputs)):
        origin = _KINDS["patch"]
    print(f"Wrote {where} from {origin} ({counts})", file=sys.stderr)


def _guess(inputs: tuple[str, ...], *, dated: bool) -> str:
    path = Path(inputs[0])
    if _DATED_COPY.fullmatch(inputs[0]) and not path.exists():
        return "copies"
    if not path.is_dir():
        if is_patch_name(path.name):
            return "patch"
        if not is_repository(path.parent):
            files_under(path)  # which says so if it does not exist
            raise click.UsageError(f"{path} is not in a git repository; give full copies as TIME=FILE")
        return "git"
    if len(inputs) > 1:
        return "git"
    if any(is_patch_name(entry.name) for entry in path.iterdir()):
        kind = "patch"
    else:
        kind = "folder" if dated or names_versions(path) else ""
    if not is_repository(path):
        return kind or "folder"
    if kind:
        raise click.UsageError(
            f"{path} could be {_KINDS[kind]} or a git history: give --kind {kind} or --kind git"
        )
    return "git"


def _versions(
    inputs: tuple[str, ...],
    kind: str,
    ref: str | None,
    exclude: tuple[str, ...],
    first: str | None,
    start: str | None,
    step: float | None,
) -> Iterable[Revision]:
    if kind == "copies":
        return _dated_files(inputs)
    if kind == "git":
        if Path(inputs[0]).is_dir():
            return from_git(*inputs, ref=ref or "HEAD", exclude=exclude)
        files = [Path(name).absolute() for name in inputs]
        excluded = [Path(name).absolute() for name in exclude]
        return from_git(Path(inputs[0]).parent, *files, ref=ref or "HEAD", exclude=excluded)
    if len(inputs) > 1:
        raise click.UsageError(f"give just one {kind}")
    if kind == "folder":
        return from_folder(
            inputs[0],
            start=start,
            step=timedelta(days=1) if step is None else timedelta(seconds=step),
            first=first,
        )
    if bool(first) != bool(start):
        raise click.UsageError("a patch's first version takes both --first FILE and --start TIME")
    return from_patch(inputs[0], (start, first) if start and first else None)


def _dated_files(inputs: tuple[str, ...]) -> Iterable[Revision]:
    series: list[Iterable[Revision]] = []
    for text in inputs:
        found = _DATED_COPY.fullmatch(text)
        if not found:
            raise click.UsageError("give each copy as TIME=FILE, such as 2024-03-01=v1.ttl")
        when, file = found.groups()
        series.append(from_patch(file, times=[when]) if is_patch_name(file) else [Revision(when, file)])
    revisions = chain.from_iterable(series)
    # A list lets the progress bar show a total, but would hold every patch in memory.
    return revisions if any(map(is_patch_name, inputs)) else list(revisions)
