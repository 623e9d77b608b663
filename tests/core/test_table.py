import csv
import io

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from byzopt.core.errors import InputError
from byzopt.core.table import delimited, parse_table


def values(text):
    table = parse_table(text)
    head, *rows = table.rows
    return head.cells, [[table.number(cell, row.line) for cell in row.cells] for row in rows]


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1.5,-2\n3,1250.25\n",
        "x;y\n1,5;-2\n3;1250,25",
        "x;y\n1,5;−2\n3;1.250,25",
        "x;y\n1,5;-2\n3;1\u00a0250,25",
        "x\ty\n1,5\t-2\n3\t1250,25\n",
        "x y\n1,5 -2\n3 1250,25\n",
        "  x    y\n1.5\t -2\n3   1250.25 # measured twice\n",
        "x|y\n1.5|-2\n3|1250.25\n",
        "sep=:\nx:y\n1.5:-2\n3:1250.25\n",
        '"x","y"\n"1,5","-2"\n"3","1250,25"\n',
        'x, y\n150%, -2\n3, "1,250.25"\n',
        "x,\ty\n1.5,\t-2\n3,\t1.25025E+03\n",
        "# a, b; c\n% d\nx,y\n\n1.5,-2\n,\n3,1250.25 # note\n\n",
        "Readings of 2024,\n,\nx,y\n1.5,-2\n3,1250.25\n",
        "Readings, by hand\nx;y\n1,5;-2\n3;1250,25\n",
        "Readings of the spring\nx y\n1.5 -2\n3 1250.25\n",
        ",x,y,\n,1.5,-2,\n,3,1250.25,\n",
    ],
)
def test_one_table_reads_the_same_however_it_is_saved(text):
    assert values(text) == (["x", "y"], [[1.5, -2], [3, 1250.25]])


def test_rows_keep_their_lines_past_comments_and_broken_cells():
    table = parse_table('Title\n# note\na,b\n\n"two\nlines",c\nd,e\n')
    assert table.rows == [(3, ["a", "b"]), (5, ["two\nlines", "c"]), (7, ["d", "e"])]
    assert (table.titles, table.comments) == ([(1, ["Title"])], ["# note"])


def test_a_single_column_has_no_title():
    assert values("x\n1\n2\n") == (["x"], [[1], [2]])


def test_a_name_has_one_spelling():
    assert parse_table("Ko\u0308ln,New\u00a0York,'=a\n").rows[0].cells == ["Köln", "New York", "=a"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x;y\n1,234;2", 1.234),
        ("x\ty\n1,234\t0,5", 1.234),
        ("x\ty\n1,234\t0.5", 1234),
        ("x,y\n1.234,2", 1.234),
        ("x\ty\n0,234\t2", 0.234),
    ],
)
def test_the_rest_of_the_table_settles_a_mark_before_three_digits(text, value):
    assert values(text)[1][0][0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\ty\n1,234\t2", "line 2: 1,234 could be 1234 or 1.2340"),
        ("x;y\n1.234;0,5", "line 2: 1.234 could be"),
        ("x,y\n1,2\n1,#DIV/0!", "line 3: expected a number, got '#DIV/0!'"),
        ("x,y,z\n1,,2", "line 2: a number is missing"),
        ('x,y\n"1,2\n3,4\n5,6', "line 2: a quotation mark is not closed"),
        ('x y\n"1 2\n', "line 2: a quotation mark is not closed"),
    ],
)
def test_a_doubtful_cell_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        values(text)


@pytest.mark.parametrize(("limit", "text"), [("MAX_LINES", "1\n" * 11), ("MAX_CELLS", "1," * 11)])
def test_too_large_a_table_is_refused(monkeypatch, limit, text):
    monkeypatch.setattr(delimited, limit, 10)
    with pytest.raises(InputError, match="limit of 10"):
        parse_table(text)


cells = st.text('ab é,;"#\t\n', min_size=1, max_size=5).filter(lambda cell: cell == cell.strip())


@given(st.lists(st.lists(cells, min_size=3, max_size=3), min_size=1, max_size=5), st.sampled_from(",;\t"))
@example([[";b\n,", "#", "é"]], ",")
def test_what_the_csv_module_quotes_reads_back(rows, delimiter):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, quoting=csv.QUOTE_ALL, lineterminator="\n")
    writer.writerows([["x", "y", "z"], *rows])
    assert [row.cells for row in parse_table(stream.getvalue()).rows[1:]] == rows
