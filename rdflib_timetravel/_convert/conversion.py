"""From a series of versions to current data and its provenance."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any

from rdflib_timetravel._convert.content import ContentReader, Quads
from rdflib_timetravel._convert.output import Outputs
from rdflib_timetravel._convert.previous import PreviousHistory
from rdflib_timetravel._convert.revision import Checkout, Revision, Transaction, as_revision
from rdflib_timetravel._convert.state import Change, ConvertedState
from rdflib_timetravel._errors import SourceError, UsageError
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._ocdm.terms import optional_iri
from rdflib_timetravel._ocdm.times import BEGINNING, Moment, time_zone, to_datetime, to_moment, to_text
from rdflib_timetravel._ocdm.writer import Changeset, ProvenanceWriter


@dataclass(frozen=True)
class Conversion:
    """How much a conversion has written."""

    versions: int
    entities: int
    snapshots: int
    #: Where the files that it replaced are kept, if the new history does not hold all that they held.
    kept: tuple[Path, ...] = field(default=(), repr=False, compare=False)


def convert(
    versions: Iterable[Revision | tuple[Any, ...]],
    data: FilePath,
    provenance: FilePath | None = None,
    *,
    graph: str | None = None,
    agent: str | None = None,
    source: str | None = None,
    description: str | None = None,
    timezone: str | tzinfo = "UTC",
    base: str | None = None,
    jsonld_context: LocalContexts = None,
    progress: Callable[[Conversion], object] | None = None,
) -> Conversion:
    """Write the last version and the OCDM provenance of all of them, as N-Quads.

    Files that are there already are replaced. Unless the new history holds all of the old, the old files
    are kept under hidden names, which are logged and are in the result's `kept`.

    Args:
        versions: In order of time: pairs (when, graph or path), triples (when, added, removed), or
            `Revision`s such as `from_folder`, `from_git` and `from_patch` give.
        data: Where the data goes; compressed if it ends in .gz, .bz2 or .xz.
        provenance: Where the provenance goes. By default, with the data.
        graph: The graph for triples that have none. By default they stay in the default graph.
        agent: The IRI of who made the changes, unless a revision says.
        source: The IRI of where they came from, unless a revision says.
        description: The text for every snapshot, unless a revision has its own.
        timezone: For times without a zone.
        base: The base for relative IRIs, which are otherwise refused.
        jsonld_context: A local copy of a remote JSON-LD context.
        progress: Called after each version.
    """
    paths = [data, provenance or data]
    zone = time_zone(timezone)
    reader = ContentReader(
        optional_iri("graph", graph) or "", optional_iri("base", base), jsonld_context, paths
    )
    if isinstance(versions, str) or not isinstance(versions, Iterable):
        raise UsageError("versions must be a series of (when, graph or path); for a folder use from_folder")
    if isinstance(versions, Mapping):
        versions = versions.items()
    outputs = Outputs(paths)
    previous = PreviousHistory(paths)
    state = ConvertedState()
    writer = ProvenanceWriter()
    latest = BEGINNING
    done = Conversion(0, 0, 0)
    with outputs.open() as (data_file, provenance_file):
        for number, item in enumerate(versions):
            where = f"version {number}"
            try:
                revision = as_revision(item)
                moment = to_moment(revision.when, zone)
                where += f" ({_text(moment)})"
                if moment < latest:
                    raise UsageError(
                        f"times are out of order: the version before it is dated {_text(latest)}"
                    )
                removed, added = _apply(revision, reader, state)
                commit = Changeset(
                    moment,
                    removed,
                    added,
                    agent=optional_iri("agent", revision.agent or agent),
                    agent_name=revision.agent_name,
                    source=optional_iri("source", revision.source or source),
                    description=revision.description or description,
                )
                provenance_file.writelines(previous.watch(writer.write(commit)))
            except SourceError as error:
                raise SourceError(f"{where}: {error}") from None
            except (UsageError, UnicodeEncodeError) as error:
                raise UsageError(f"{where}: {error}") from None
            previous.compare(state.lines())
            latest = moment
            done = Conversion(done.versions + 1, writer.entities, writer.snapshots)
            if progress:
                progress(done)
        if not writer.snapshots:
            raise UsageError("there is nothing to convert: no version holds a triple")
        try:
            data_file.writelines(state.lines())
        except UnicodeEncodeError as error:
            raise UsageError(f"the last version holds text that is not Unicode: {error}") from None
        outputs.keep_old = not previous.is_held
    for path, kept in outputs.kept.items():
        # This is no HistoryWarning, since nothing is wrong with the result.
        logging.getLogger("rdflib_timetravel").warning(
            "The new history does not hold all that %s held, so the old file is kept as %s", path.name, kept
        )
    return replace(done, kept=tuple(outputs.kept.values()))


def _apply(revision: Revision, reader: ContentReader, state: ConvertedState) -> Change:
    if isinstance(revision, Checkout):
        return state.replace(reader.checkout(revision))
    if revision.content is not None:
        statements = reader.copy(revision.content)
        return (set(), set()) if statements is None else state.replace(statements)
    if isinstance(revision, Transaction):
        reader.protect(revision.origins)
        return state.change((adds, reader.changes(Quads([quad]))) for adds, quad in revision.steps)
    return state.change([(False, reader.changes(revision.removed)), (True, reader.changes(revision.added))])


def _text(moment: Moment) -> str:
    return to_text(to_datetime(moment))
