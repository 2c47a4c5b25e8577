"""Tags: names for moments, which a recorder keeps with the snapshots.

A tag is one quad. Its predicate holds the name, and its object is a commit's id or a time. That is a plain
string, so that no server respells it. All tags have one subject, so that one request reads them.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC
from urllib.parse import quote, unquote

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.commit_ids import time_in_id
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import Quad, literal, text_of
from rdflib_timetravel._ocdm.times import recorded_moment
from rdflib_timetravel._ocdm.vocabulary import NAMESPACE, PROVENANCE_GRAPH_END

_SUBJECT = NAMESPACE + "tags"
_PREDICATE_START = NAMESPACE + "tag:"
#: Readers pass over a graph whose name ends in /prov/, so no tag shows as data.
_GRAPH = _SUBJECT + PROVENANCE_GRAPH_END
_LONGEST_NAME = 200
#: A date in any order, even one that does not exist. With dots it needs a year, or it would take in 1.2.10.
_LIKE_A_DATE = re.compile(r"(\d{1,4}[-/]\d{1,2}[-/]\d{1,4}|\d{1,2}\.\d{1,2}\.\d{4})($|[T ]\d)")

#: What to look up in the provenance, for `read_tags`.
TAGS = Scope(frozenset([_SUBJECT]))


def tag_quad(name: str, moment: str) -> Quad:
    """The quad that gives a name to a commit's id or to a time."""
    return _SUBJECT, _PREDICATE_START + quote(name, safe=""), literal(moment), _GRAPH


def read_tags(quads: Iterable[Quad]) -> dict[str, list[str]]:
    """What each tag stands for. A name has several moments only where two histories have been mixed."""
    moments = defaultdict(set)
    for subject, predicate, value, _ in quads:
        if subject == _SUBJECT and predicate.startswith(_PREDICATE_START):
            moments[unquote(predicate.removeprefix(_PREDICATE_START))].add(text_of(value))
    return {name: sorted(moments[name]) for name in sorted(moments)}


def is_tag_name(name: object) -> bool:
    """Whether a tag could have this name. No other kind of moment is spelt as a tag can be."""
    return _fault_in(name) is None


def check_tag_name(name: object) -> None:
    if fault := _fault_in(name):
        raise UsageError(f"{name!r} cannot be the name of a tag: {fault}")


def _fault_in(name: object) -> str | None:
    if not isinstance(name, str):
        return "it is not text"
    if not 0 < len(name) <= _LONGEST_NAME:
        return f"a name has from 1 to {_LONGEST_NAME} characters"
    if name != name.strip() or not name.isprintable():
        return "it has a space at one end, or a character that cannot be printed"
    if name.lower() == "now" or recorded_moment(name, UTC) is not None or _LIKE_A_DATE.match(name):
        return "it reads as a time"
    if time_in_id(name) is not None:
        return "it reads as the id of a commit"
    if name.endswith("^") or ".." in name:
        return "a ^ at the end means the moment before, and two dots mean a range"
    return None
