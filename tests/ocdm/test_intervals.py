"""The arithmetic of intervals that `spans()` rests on, against plain sets of moments."""

from itertools import combinations, pairwise, product

from rdflib_timetravel._ocdm.intervals import covers, intersect, unite

MOMENTS = range(5)
SETS = [set(chosen) for size in range(len(MOMENTS) + 1) for chosen in combinations(MOMENTS, size)]


def intervals_of(moments):
    return unite((moment, moment + 1) for moment in moments)


def test_united_intervals_are_apart_and_cover_just_their_moments():
    for moments in SETS:
        intervals = intervals_of(moments)
        assert all(end < start for (_, end), (start, _) in pairwise(intervals))
        assert {moment for moment in range(-1, 7) if covers(intervals, moment)} == moments


def test_an_intersection_holds_the_moments_that_are_in_both():
    for first, second in product(SETS, SETS):
        assert intersect(intervals_of(first), intervals_of(second)) == intervals_of(first & second)
