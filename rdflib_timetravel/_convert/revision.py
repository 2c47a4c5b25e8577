"""One dated input to the converter."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import rdflib

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._files.unpacking import FilePath
from rdflib_timetravel._ocdm.terms import Quad
from rdflib_timetravel._ocdm.times import When

Content: TypeAlias = rdflib.Graph | FilePath | Sequence[rdflib.Graph | FilePath]


@dataclass(frozen=True)
class Revision:
    """A version of a dataset: a full copy as `content`, or a changeset as `added` and `removed`.

    Each is an rdflib graph or dataset, a path, or a list of these. `agent` and `source` are IRIs.
    """

    when: When
    content: Content | None = None
    _: KW_ONLY
    added: Content | None = None
    removed: Content | None = None
    agent: str | None = None
    agent_name: str | None = None
    source: str | None = None
    description: str | None = None


@dataclass(frozen=True)
class Transaction(Revision):
    """A changeset whose order matters: each step is (whether it adds, quad)."""

    steps: Sequence[tuple[bool, Quad]] = ()


class Tolerated(Revision):
    """A full copy that is skipped with a warning if it does not parse: a commit cannot be mended."""


def as_revision(item: Any) -> Revision:
    """A `Revision`, a pair (when, content) or a triple (when, added, removed) as a `Revision`."""
    if isinstance(item, Revision):
        if item.content is not None and (item.added is not None or item.removed is not None):
            raise UsageError("a revision is a full copy or a changeset, not both")
        return item
    if isinstance(item, tuple | list) and len(item) == 2 and item[1] is not None:
        return Revision(*item)
    if isinstance(item, tuple | list) and len(item) == 3:
        return Revision(item[0], added=item[1], removed=item[2])
    raise UsageError("expected a pair (when, graph or path), a triple (when, added, removed) or a Revision")
