"""From what a user gives a recorder to a `Target`."""

import os

import rdflib
from rdflib.plugins.stores.sparqlstore import SPARQLStore, SPARQLUpdateStore

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._recorder.targets.dataset_target import DatasetTarget
from rdflib_timetravel._recorder.targets.endpoint_target import EndpointTarget
from rdflib_timetravel._recorder.targets.file_target import FileTarget
from rdflib_timetravel._recorder.targets.target import Target
from rdflib_timetravel._sources.resolve import is_url
from rdflib_timetravel._sources.sparql.endpoint import Endpoint


def open_target(
    data: object, provenance: object, claim_seconds: float, *, typed_strings: bool, dry_run: bool
) -> Target:
    """Nothing is read or written yet."""
    if provenance is None:
        provenance = data
    data = _checked(data)
    provenance = _checked(provenance)
    if isinstance(data, SPARQLStore) and isinstance(provenance, SPARQLStore):
        return EndpointTarget(data, provenance, claim_seconds, typed_strings=typed_strings, dry_run=dry_run)
    if isinstance(data, rdflib.ConjunctiveGraph) and isinstance(provenance, rdflib.ConjunctiveGraph):
        return DatasetTarget(data, provenance)
    if isinstance(data, str | os.PathLike) and isinstance(provenance, str | os.PathLike):
        return FileTarget(data, provenance, dry_run=dry_run)
    raise UsageError(
        "the data and the provenance must be of one kind: two endpoints, two datasets or two files"
    )


def _checked(given: object) -> object:
    """What was given, or the store of a dataset that stands for a server."""
    store = given.store if isinstance(given, rdflib.ConjunctiveGraph) else given
    if isinstance(store, Endpoint | SPARQLUpdateStore):
        return store
    if is_url(given) or isinstance(getattr(given, "store", given), SPARQLStore):
        raise UsageError(
            "to record on a server, give it as Endpoint(url, update_url=...) or as a SPARQLUpdateStore"
        )
    if not isinstance(given, rdflib.ConjunctiveGraph | str | os.PathLike):
        raise UsageError(
            f"cannot record in a {type(given).__name__}: give an Endpoint with an update_url, "
            "an rdflib Dataset, or the path of an N-Quads file"
        )
    return given
