"""GraphDB. This dialect keeps to the careful path, and has not been run against the server."""

from collections.abc import Mapping, Sequence
from functools import partial

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import quote
from rdflib_timetravel._sources.sparql.dialects.dialect import Dialect
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern
from rdflib_timetravel._sources.sparql.layouts import Layout
from rdflib_timetravel._sources.sparql.signs import Signs
from rdflib_timetravel._sources.sparql.words import OTHER_SPELLINGS, UPDATE, TextSearch, words_of

_LUCENE = "http://www.ontotext.com/connectors/lucene"


def _search(connector: str, scope: Scope, layout: Layout) -> str | None:
    words = words_of(scope)
    if not words:
        return None
    any_word = quote(" OR ".join([*words, *OTHER_SPELLINGS]))
    hits = f"?search a <{_LUCENE}/instance#{connector}> ; <{_LUCENE}#query> {any_word} ; <{_LUCENE}#entities> ?se"
    return f"{hits} . {{ {layout.anywhere(GraphPattern(UPDATE))} }}"


class GraphDB(Dialect):
    """A time-out can end a result early with no error, which only the missing closing row shows."""

    name = "graphdb"

    @classmethod
    def recognizes(cls, signs: Signs) -> bool:
        return signs.headers.get("server", "").startswith("GraphDB")

    @classmethod
    def text_searches(cls, index: str) -> Sequence[TextSearch]:
        return [partial(_search, index)]

    def parameters(self) -> Mapping[str, str]:
        return {"infer": "false"}
