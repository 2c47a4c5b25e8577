"""Valid SPARQL that is easy to get wrong, and that rdflib's own engine does. Sections are of SPARQL 1.1 Query."""

from datetime import UTC, datetime

import pytest
import rdflib
from rdflib import Literal, Namespace

from rdflib_timetravel import Archive, Recorder
from rdflib_timetravel.testing import History

N = Namespace("https://ferry.test/")
PREFIX = f"PREFIX : <{N}>\n"
MOMENT = datetime(2021, 1, 1, tzinfo=UTC)
DATA = """
:tern a :Boat ; :name "Tern" ; :seats 12 ; :calls :quay, :mole .
:skua a :Boat ; :name "Skua" ; :seats 0 ; :calls :quay ; :skipper :ines .
:auk a :Boat ; :name "Auk" .
:quay :next :mole . :mole :next :spit . :spit :next :quay .
:ines :name "Ines" .
"""

WAYS = [f"{way}-{index}" for way in ("at", "periods", "spans") for index in ("live", "index")]
#: Spans give each row once and in no order of the query's, so they cannot show order or repeats.
without_spans = pytest.mark.parametrize("ask", WAYS[:4], indirect=True)
every_way = pytest.mark.parametrize("ask", WAYS, indirect=True)


def triples(turtle):
    return set(rdflib.Graph().parse(data=PREFIX + turtle, format="turtle"))


def bag(rows):
    return sorted(rows, key=repr)


def covers(start, end):
    return (start is None or start <= MOMENT) and (end is None or end > MOMENT)


@pytest.fixture
def ask(request, tmp_path):
    """Gives a query's rows in 2021. The data held from 2020 to 2022, and was then deleted."""
    way, index = request.param.split("-")

    def run(query, data=DATA):
        history = History()
        history.commit("2020", add=triples(data))
        history.commit("2022", remove=triples(data))
        history.write(tmp_path / "history.nq")
        options = {"engine": "native"} if way == "at" else {}
        archive = Archive(
            tmp_path / "history.nq", index=index == "index" and tmp_path / "index.db", **options
        )
        try:
            if way == "at":
                return [tuple(row) for row in archive.at(MOMENT).query(PREFIX + query)]
            versions = archive.query_versions(PREFIX + query)
            if way == "periods":
                (period,) = [period for period in versions if covers(period.start, period.end)]
                return [tuple(row) for row in period.result]
            return [tuple(row) for row, held in versions.spans() if any(covers(*each) for each in held)]
        finally:
            archive.close()

    return run


@pytest.fixture
def update(tmp_path):
    """Records an update of the data, and gives the triples that it (removed, added)."""

    def run(text, data=DATA):
        recorder = Recorder(tmp_path / "store.nq")
        recorder.replace(rdflib.Graph().parse(data=PREFIX + data, format="turtle"))
        recorder.update(PREFIX + text)
        after = set(Archive(tmp_path / "store.nq").at())
        return triples(data) - after, after - triples(data)

    return run


@every_way
def test_no_matches_make_no_groups(ask):
    """SPARQL 1.1 section 18.5: grouping no solutions by a key gives no groups, so there are none to count."""
    query = "SELECT (COUNT(*) AS ?n) { SELECT ?b (COUNT(?w) AS ?k) { ?b :wrecked ?w } GROUP BY ?b }"
    assert ask(query) == [(Literal(0),)]


def test_result_with_no_groups_has_no_length():
    """No groups are no solutions; the empty one also reaches serializers and the server's JSON."""
    history = History()
    history.commit("2020", add=triples(DATA))
    query = "SELECT ?b (COUNT(?w) AS ?k) { ?b :wrecked ?w } GROUP BY ?b"
    assert len(Archive(*history.ocdm(), engine="native").at(MOMENT).query(PREFIX + query)) == 0


def test_update_joined_to_no_groups_deletes_nothing(update):
    """No boat was wrecked, so the subquery has no solutions, and nor has its join."""
    text = """DELETE { ?b :name ?n } WHERE {
        { SELECT ?b (COUNT(?w) AS ?k) { ?b :wrecked ?w } GROUP BY ?b } ?b :name ?n }"""
    assert update(text) == (set(), set())


@every_way
def test_false_filter_keeps_no_rows(ask):
    """Section 17.2: a filter keeps a solution only if its effective boolean value is true."""
    assert ask("SELECT ?b { ?b a :Boat FILTER(false) }") == []


def test_update_switched_off_by_a_false_filter(update):
    """A WHERE clause with FILTER(false) has no solutions, so the template is never filled."""
    assert update("DELETE { ?b :name ?n } WHERE { ?b :name ?n FILTER(false) }") == (set(), set())


@every_way
def test_optional_after_values_keeps_unmatched_rows(ask):
    """Section 18.5, LeftJoin: OPTIONAL never removes a row of its left side."""
    query = "SELECT ?b ?k { VALUES ?b { :auk :skua } OPTIONAL { ?b :skipper ?k } }"
    assert bag(ask(query)) == bag([(N.auk, None), (N.skua, N.ines)])


@every_way
def test_subquery_does_not_see_outer_bindings(ask):
    """Section 12: a subquery is evaluated first and alone, so its maximum is that of all the boats."""
    query = "SELECT ?b { ?b :seats ?s { SELECT (MAX(?s) AS ?most) { ?b :seats ?s } } FILTER(?s = ?most) }"
    assert ask(query) == [(N.tern,)]


@every_way
def test_join_keeps_repeated_solutions(ask):
    """Section 18.5, Join: cardinalities multiply, and the boats make three calls in all."""
    query = "SELECT (COUNT(*) AS ?n) { ?b a :Boat { SELECT ?b { ?b :calls ?p } LIMIT 50 } }"
    assert ask(query) == [(Literal(3),)]


@every_way
def test_replace_honours_its_flags(ask):
    """Section 17.4.3.15: with the flag i, the pattern t matches T."""
    assert ask('SELECT (REPLACE(?n, "t", "F", "i") AS ?r) { :tern :name ?n }') == [(Literal("Fern"),)]


def test_update_replaces_every_match(update):
    """fn:replace replaces every match, whatever the flags."""
    data = ':gull :route "quay_mole_spit_bar_home" .'
    text = 'DELETE { ?b :route ?r } INSERT { ?b :route ?x } WHERE { ?b :route ?r BIND(REPLACE(?r, "_", " ", "i") AS ?x) }'
    assert update(text, data) == (triples(data), triples(':gull :route "quay mole spit bar home" .'))


@without_spans
def test_order_by_a_group_key_that_is_not_selected(ask):
    """Section 18.2.5: ordering comes before projection, so it sees every group key."""
    query = "SELECT (SAMPLE(?n) AS ?name) { ?b a :Boat ; :name ?n } GROUP BY ?b ORDER BY %s(?b)"
    names = [(Literal(name),) for name in ("Auk", "Skua", "Tern")]
    assert (ask(query % "ASC"), ask(query % "DESC")) == (names, names[::-1])


@every_way
def test_min_of_iris_is_an_iri(ask):
    """Section 18.5.1.5: MIN gives the first of its values in the order of ORDER BY, unchanged."""
    assert ask("SELECT (MIN(?b) AS ?first) { ?b a :Boat }") == [(N.auk,)]


@every_way
def test_path_to_zero_matches_only_zero(ask):
    """Section 18.4: a path that ends at a term matches only routes that end there."""
    assert ask("SELECT ?b { ?b :seats+ 0 }") == [(N.skua,)]


@every_way
def test_negated_set_with_an_inverse_member(ask):
    """Section 18.2.2.4: !(p|^q) is !p or ^!q, so it also follows the incoming :skipper backwards."""
    assert ask("SELECT ?x { :ines !(:name|^:calls) ?x }") == [(N.skua,)]


@without_spans
def test_star_path_gives_each_node_once(ask):
    """Section 18.4, ALP: a path with * gives each node that it reaches once, even on a cycle."""
    assert bag(ask("SELECT ?p { :quay :next* ?p }")) == bag([(N.quay,), (N.mole,), (N.spit,)])


@every_way
def test_long_path(ask):
    """SPARQL sets no limit to the length of a path, and 1,100 buoys follow the first."""
    data = " ".join(f":buoy{i} :next :buoy{i + 1} ." for i in range(1100))
    assert ask("SELECT (COUNT(?x) AS ?n) { :buoy0 :next+ ?x }", data) == [(Literal(1100),)]


@every_way
def test_exists_as_a_selected_expression(ask):
    """Grammar rule 121: EXISTS is a built-in call, so it can stand wherever an expression can."""
    query = "SELECT ?b (EXISTS { ?b :skipper ?k } AS ?crewed) { ?b :seats ?s }"
    assert bag(ask(query)) == bag([(N.skua, Literal(True)), (N.tern, Literal(False))])


@every_way
def test_distinct_aggregate_over_an_optional_value(ask):
    """Section 18.5.1: an error in one group's aggregate is confined to that cell; other groups are answered."""
    query = """SELECT ?b (GROUP_CONCAT(DISTINCT ?n) AS ?crew)
        { ?b a :Boat OPTIONAL { ?b :skipper/:name ?n } } GROUP BY ?b"""
    crews = dict(ask(query))
    assert set(crews) == {N.auk, N.skua, N.tern}
    assert crews[N.skua] == Literal("Ines")


@every_way
def test_count_leaves_out_errors(ask):
    """Section 18.5.1.2: COUNT counts only bound values that are not errors, and one boat has a skipper."""
    assert ask("SELECT (COUNT(STR(?k)) AS ?n) { ?b a :Boat OPTIONAL { ?b :skipper ?k } }") == [(Literal(1),)]


@without_spans
def test_order_by_an_expression_that_has_no_value(ask):
    """Section 15.1: a row whose sort expression has no value comes first."""
    query = "SELECT ?b { ?b a :Boat OPTIONAL { ?b :seats ?s } } ORDER BY (?s + 1)"
    assert ask(query) == [(N.auk,), (N.skua,), (N.tern,)]


@every_way
def test_two_prefixes_for_one_namespace(ask):
    """Section 4.1.1.1: each PREFIX binds its own label, and Recorder.update already accepts this."""
    assert ask(f"PREFIX boat: <{N}> SELECT ?s {{ :tern boat:seats ?s }}") == [(Literal(12),)]


@every_way
def test_escape_in_a_prefixed_name(ask):
    """Grammar rule 173, PN_LOCAL_ESC: the backslash is not part of the IRI, as Recorder.update knows."""
    assert ask(r"SELECT ?s { :deck\/upper :seats ?s }", f"<{N}deck/upper> :seats 3 .") == [(Literal(3),)]


@without_spans
def test_rows_with_nothing_bound_are_kept(ask):
    """Section 18.5, Project: projection keeps every solution, so three boats give three rows."""
    query = "SELECT ?k { ?b a :Boat OPTIONAL { ?b :skipper ?k } }"
    assert bag(ask(query)) == bag([(N.ines,), (None,), (None,)])


@every_way
def test_substr_from_position_zero(ask):
    """fn:substring keeps the positions p with start <= p < start + length, here 1 and 2."""
    assert ask("SELECT (SUBSTR(?n, 0, 3) AS ?x) { :tern :name ?n }") == [(Literal("Te"),)]


@every_way
def test_empty_values_block(ask):
    """Grammar rule 64 allows a block with no values, and a join with no solutions has none."""
    assert ask("SELECT ?b { VALUES ?b { } ?b a :Boat }") == []


@every_way
def test_in_compares_by_value(ask):
    """Section 17.4.1.9: IN is a disjunction of =, and 12 = 12.0."""
    assert ask("SELECT ?b { ?b :seats ?s FILTER(?s IN (12.0, 3)) }") == [(N.tern,)]


@every_way
def test_minus_with_no_shared_variable_in_an_inner_group(ask):
    """Section 8.3.2: MINUS removes nothing when its two sides share no variable."""
    query = "SELECT ?b ?p { ?b :seats 12 { ?p :next :mole MINUS { ?x :skipper ?k } } }"
    assert ask(query) == [(N.tern, N.quay)]


XSD = "http://www.w3.org/2001/XMLSchema#"
DATED = f""":tern :built "2005"^^<{XSD}gYear> ; :sold "2020-01-05"^^<{XSD}date> ; :name "Tern" .
:skua :built "1999"^^<{XSD}gYear> ; :trim -1.5 ."""


@every_way
@pytest.mark.parametrize(
    ("query", "rows"),
    [
        # This is an extension that SPARQL allows, and that OpenCitations' data needs.
        (f'SELECT ?b {{ ?b :built ?y FILTER(?y > "2000"^^<{XSD}gYear>) }}', [(N.tern,)]),
        (f'SELECT ?b {{ ?b :name ?n VALUES ?n {{ "Tern"^^<{XSD}string> }} }}', [(N.tern,)]),
        ("SELECT (COUNT(*) AS ?n) { ?b :sold ?d } GROUP BY (YEAR(?d))", [(Literal(1),)]),
        ("SELECT ?b { ?b :name ?n FILTER(?n > 5) }", []),
        ("SELECT ?b { ?b :name ?n GRAPH :absent { } }", []),
    ],
    ids=["years", "typed-string", "group-by-expression", "type-error", "absent-graph"],
)
def test_other_queries(ask, query, rows):
    assert ask(query, DATED) == rows


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ("SELECT ?b { ?b :trim -1.5 }", [(N.skua,)]),
        (f"PREFIX boat: <{N}> SELECT ?b {{ ?b boat:name ?n ; :built ?y }}", [(N.tern,)]),
        ("SELECT ?b { ?b :name ?n FILTER(false) }", []),
        ("SELECT ?b { ?b :name ?n VALUES ?b { } }", []),
    ],
    ids=["negative-decimal", "two-prefixes", "false-filter", "empty-values"],
)
def test_rdflibs_engine_gets_the_query_as_it_was_written(query, rows):
    past = History().commit("2020", add=triples(DATED)).archive().at(MOMENT)
    assert [tuple(row) for row in past.query(PREFIX + query)] == rows


def test_an_escape_has_four_digits(update):
    assert update(r'INSERT { :auk :age "d\u00e9cade" } WHERE { }') == (set(), triples(':auk :age "décade" .'))


@pytest.mark.parametrize("ask", WAYS[:1], indirect=True)
@pytest.mark.parametrize(
    ("value", "text"),
    [
        ("1e0", "1"),
        ("-0e0", "-0"),
        ("2.50", "2.5"),
        ("100.0", "100"),
        ("1200", "1200"),
        ("1e6", "1.0E6"),
        ("-1.25e-7", "-1.25E-7"),
        ("1 / 0e0", "INF"),
        ("0 / 0e0", "NaN"),
        ("'2020-01-31T23:59:50.5Z'^^xsd:dateTime", "2020-01-31T23:59:50.5Z"),
        ("'2020-01-31T23:59:50+01:00'^^xsd:dateTime", "2020-01-31T23:59:50+01:00"),
    ],
)
def test_a_cast_to_a_string_spells_the_value(ask, value, text):
    """Section 17.5 defers to XPath's casts."""
    assert ask(f"SELECT (xsd:string({value}) AS ?text) {{ }}") == [(Literal(text),)]


def test_update_with_spare_dots(update):
    assert update("INSERT DATA { :tern :legs 2 . . :gull :legs 2 }") == (
        set(),
        triples(":tern :legs 2 . :gull :legs 2 ."),
    )


@pytest.mark.parametrize("ask", WAYS[:4], indirect=True)
def test_a_filter_joins_values_that_are_equal_in_any_type(ask):
    """Section 17.3: numbers are promoted, and times are compared as instants."""
    data = """PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
        :int :p 1 . :zero :p 0.0 . :tenth :p 0.1 . :large :p 16777217 . :text :p "1" .
        :noon :p "2020-01-01T12:00:00Z"^^xsd:dateTime . :day :p "P1D"^^xsd:duration .
        :int :q 1e0 . :zero :q -0e0 . :tenth :q "0.1"^^xsd:float . :large :q 16777216 . :text :q "1"@en .
        :noon :q "2020-01-01T14:00:00+02:00"^^xsd:dateTime . :day :q "PT24H"^^xsd:dayTimeDuration .
    """
    rows = ask("SELECT ?a ?b { ?a :p ?x . ?b :q ?y FILTER(?x = ?y) }", data)
    assert bag(rows) == bag((N[name], N[name]) for name in ("int", "zero", "tenth", "noon", "day"))
