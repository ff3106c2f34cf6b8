from hypothesis import given
from hypothesis import strategies as st

from sfevents.tools.spans import Span, Spans

seconds = st.integers(-5, 40)
span_sets = st.lists(st.tuples(seconds, seconds), max_size=6).map(Spans)


def as_set(spans):
    return {second for span in spans for second in range(*span)}


@given(span_sets, span_sets)
def test_arithmetic_agrees_with_sets_of_seconds(one, two):
    assert as_set(one | two) == as_set(one) | as_set(two)
    assert as_set(one & two) == as_set(one) & as_set(two)
    assert as_set(one - two) == as_set(one) - as_set(two)
    assert (one == two) == (as_set(one) == as_set(two))
    assert one.seconds == len(as_set(one))


@given(span_sets)
def test_spans_are_sorted_and_never_touch(spans):
    edges = [edge for span in spans for edge in span]
    assert edges == sorted(set(edges))


@given(span_sets, st.lists(seconds))
def test_positions_are_those_of_members(spans, values):
    expected = [at for at, value in enumerate(values) if value in as_set(spans)]
    assert list(spans.positions(values)) == expected


@given(span_sets, st.integers(1, 9))
def test_widening_takes_in_every_grain_that_is_touched(spans, grain):
    touched = {second // grain for second in as_set(spans)}
    assert as_set(spans.widened(grain)) == {n * grain + k for n in touched for k in range(grain)}


@given(seconds, seconds, st.integers(1, 9))
def test_cutting_loses_and_repeats_nothing(start, stop, size):
    pieces = list(Span(start, stop).cut(size))
    assert [s for piece in reversed(pieces) for s in range(*piece)] == list(range(start, stop))
    assert all(piece.seconds <= size for piece in pieces)
