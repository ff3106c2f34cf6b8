import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.outputs import jsonl

from sfevents.shaping.masking import mask

START = "SELECT Id, Line2__c FROM Case WHERE "


@pytest.mark.parametrize(
    ("condition", "masked"),
    [
        (r"Subject = 'O\'Neil' AND Amount > 500", "Subject = ? AND Amount > ?"),
        (r"A = 'ends in \\' OR B LIKE '%x%' LIMIT 5", "A = ? OR B LIKE ? LIMIT ?"),
        ("A IN ('a','b', -1.5) AND B != null", "A IN (?,?, ?) AND B != null"),
        ("A>=2026-03-01T00:00:00.000+01:00 AND B=LAST_N_DAYS:30", "A>=? AND B=LAST_N_DAYS:?"),
        ("A = true AND B > USD5000 AND C = TODAY", "A = ? AND B > ? AND C = TODAY"),
        (
            "Id IN (SELECT A FROM B WHERE C = :tmpVar1)",
            "Id IN (SELECT A FROM B WHERE C = :tmpVar1)",
        ),
        ("A = 1 AND Subject = 'cut in the mid", "?"),
        ("Subject = 'O'Neil' AND B = 'secret'", "?"),
        ("Subject = Neil", "?"),
        ("Subject IN (Neil, Ann)", "?"),
        ('Subject = "Neil"', "?"),
        ("Subject = ‘Neil’", "?"),
        ("A = 1 /* Neil */", "?"),
    ],
)
def test_literals_go_and_the_shape_stays(condition, masked):
    assert mask(START + condition) == START + masked


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("FIND {Neil} IN NAME FIELDS RETURNING Contact", "FIND ? IN NAME FIELDS RETURNING Contact"),
        ("FIND {Nei", "FIND ?"),
        ("Neil' AND Name = 'Ann'", "?"),
        ('{"column": "Name", "value": "Neil"}', "?"),
    ],
)
def test_searches_and_text_that_is_no_query(text, masked):
    assert mask(text) == masked


@given(st.lists(st.text("zZ'\\ =(),7\n", max_size=8), min_size=1, max_size=3), st.data())
def test_no_piece_of_a_query_shows_any_of_a_literal(values, data):
    quoted = ["'z" + text.replace("\\", "\\\\").replace("'", "\\'") + "'" for text in values]
    query = f"{START}A = {quoted[0]} AND B IN ({', '.join(quoted)}) AND C > 77"
    start = data.draw(st.sampled_from([0]) | st.integers(0, len(query)))
    piece = query[start : data.draw(st.integers(start, len(query)))]
    assert not set(mask(piece)) & set("zZ7")


def test_long_lists_keep_their_shape():
    fields, values = ", ".join(["F1__c"] * 900), ["'a,b'", "-1.5", "2026-03-01", "null"] * 900
    masked = ", ".join(["?", "?", "?", "null"] * 900)
    query = f"SELECT {fields} FROM Case WHERE A IN ({{}}) ORDER BY B, C"
    assert mask(query.format(", ".join(values))) == query.format(masked)
    assert mask(query.format(", ".join([*values, "Neil", "1"]))).endswith("Case WHERE ?")


@pytest.mark.parametrize(
    ("field", "cell", "masked"),
    [
        ("SEARCH_QUERY", "Select Medical from Berlin", "?"),
        ("SEARCH_QUERY", '"Select Medical"', "?"),
        ("DESCRIPTION", "Select Medical", "?"),
        ("DESCRIPTION", "SELECT Id FROM Case LIMIT 5", "SELECT Id FROM Case LIMIT ?"),
        ("QUERY", "\"SELECT Id FROM Case WHERE A = 'x'\"", "SELECT Id FROM Case WHERE A = ?"),
        ("QUERY", '""', '""'),
    ],
)
def test_what_a_mask_keeps_depends_on_the_field(field, cell, masked, org, connector):
    org.add_log_file("Search", "1d", [{field: cell}])
    connector.backfill("logfile", since="2d", sinks={"a": {"to": "jsonl:out", "mask": field}})
    assert jsonl()[0][field] == masked
