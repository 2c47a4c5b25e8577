"""The `index` command."""

from contextlib import closing
from pathlib import Path

import click

from rdflib_timetravel._archive.archive import reader_of
from rdflib_timetravel._cli.history import ChosenHistory
from rdflib_timetravel._cli.indexing import bring_up_to_date, cached_indexes
from rdflib_timetravel._cli.source_options import no_source_error, with_history
from rdflib_timetravel._cli.terminal import complain, one_line, write
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._index import database
from rdflib_timetravel._index.index import Index
from rdflib_timetravel._index.location import Location, cache_folder
from rdflib_timetravel._ocdm.times import SECOND, to_datetime, to_text


@click.command()
@click.option("--describe", is_flag=True, help="Say what the index holds, without reading the sources.")
@click.option("--rebuild", is_flag=True, help="Build it anew, from nothing.")
@click.option("--remove", is_flag=True, help="Delete it. The history loses nothing.")
@click.option(
    "--all", "whole_cache", is_flag=True, help="Describe or remove every index in the cache folder."
)
@with_history
def index(history: ChosenHistory, *, describe: bool, rebuild: bool, remove: bool, whole_cache: bool) -> None:
    """Build an index or bring it up to date; or describe, rebuild or remove it.

    An index makes questions quick, however large the history is. It is kept at --index PATH, or else in the
    cache folder, where later commands on the same sources find it.
    """
    if describe + rebuild + remove > 1:
        raise click.UsageError("choose one of --describe, --rebuild and --remove")
    if history.index is False:
        raise click.UsageError("--no-index does not apply to the index command")
    if whole_cache:
        if rebuild or history.index:
            raise click.UsageError("--all goes only with --describe or --remove")
        _for_whole_cache(remove=remove)
    elif describe or remove:
        location = _location_of(history)
        if remove:
            _remove(location)
        elif database.exists(location):
            _describe(location)
        else:
            raise UsageError(f"there is no index at {location.path}; build it with the index command")
    else:
        opened = _index_of(history)
        if rebuild:
            opened.remove()
        bring_up_to_date(opened, thoroughly=True)
        _describe(opened.location)


def _index_of(history: ChosenHistory) -> Index:
    if not history.is_named:
        raise no_source_error()
    found = reader_of(history.archive(index=history.index or True)).index
    assert found is not None
    return found


def _location_of(history: ChosenHistory) -> Location:
    if isinstance(history.index, str):
        return Location(Path(history.index).expanduser().absolute(), private=False)
    return _index_of(history).location


def _for_whole_cache(*, remove: bool) -> None:
    paths = cached_indexes()
    if not paths:
        complain("note", f"there is no index in {cache_folder()}")
    for number, path in enumerate(paths):
        location = Location(path, private=True)
        try:
            if remove:
                _remove(location)
            else:
                write("\n" if number else "")
                _describe(location)
        except UsageError as error:
            complain("warning", str(error))


def _remove(location: Location) -> None:
    if database.remove_index(location):
        complain("note", f"removed {location.path}")
    else:
        complain("note", f"there is no index at {location.path}")


def _describe(location: Location) -> None:
    opened = database.open_index(location)
    fields = {"Index": str(location.path)}
    if opened is None:
        size = location.path.stat().st_size
        fields["State"] = "outdated or damaged; it is rebuilt when it is next needed"
    else:
        with closing(opened.connection) as connection:
            # The file itself is smaller for as long as some of its pages are still in SQLite's log.
            (size,) = connection.execute(
                "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            ).fetchone()
            fields["Source"] = opened.status.source
            if opened.status.complete:
                updated = to_datetime(opened.status.updated // SECOND * SECOND)
                (entities,) = connection.execute("SELECT count(*) FROM logs").fetchone()
                fields["Updated"] = to_text(updated)
                fields["Entities"] = f"{entities:,}"
            else:
                fields["State"] = "partly built; the build goes on when it is next needed"
    fields["Size"] = f"{size / 1e6:,.1f} MB"
    for name, value in fields.items():
        write(f"{name + ':':10}{one_line(value)}\n")
