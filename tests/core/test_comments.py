import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from byzopt.core.errors import InputError
from byzopt.core.table import parse_table


def cells(text, comments=None):
    return [row.cells for row in parse_table(text, comments).rows]


@pytest.mark.parametrize(
    ("text", "delimiter"),
    [
        ("Source,Target\nhub,#1\nhub,#2\n#1,#2\n#2,#1\n#1,hub\n#2,hub", ","),
        ("site,x,y\nA,1,2\n#2,3,30\nB,5,10", ","),
        ("#2,3,30\nA,1,2\nB,5,10", ","),
        ("site;x\n%a;1\n//b;2\nc;3", ";"),
        ("#1,#2\n#2,#3", ","),
        ("#,x,y\n1,2,3\n2,4,5", ","),
        ("#\tx\ty\n1\t2\t3\n2\t4\t5", "\t"),
        ("from,to\n#red,#blue\n#blue,#green", ","),
        ("from,to\nhall,Room # 5\nhall,Room # 6", ","),
        ("hub #1\nhub #2\n#1 #2", " "),
        ("from to colour\na b #f00\nb c #0f0", " "),
        ("site x\nA 1\n#2 3\nB 4", " "),
        ("x y\n1 2\n3 #N/A\n#N/A 4", " "),
    ],
)
def test_a_mark_in_a_cell_is_text(text, delimiter):
    assert cells(text) == [line.split(delimiter) for line in text.split("\n")]


@pytest.mark.parametrize(
    "text",
    [
        "# Directed graph: a.txt\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n3\t4",
        "% sym unweighted\n% 2 4 4\n1 2\n3 4",
        "# x,y\n1,2\n3,4",
        "#x,y\n1,2\n3,4",
        "#x y\n1 2\n3 4",
        "#\tx\ty\n1\t2\n3\t4",
        "#make.py --fast\n# GMT Mon\n# \n1 2\n3 4",
        "1,2\n# the second day, after rain\n# 5,6\n#-----\n3,4 # late\n#end",
        "1 2 #first\n#second day\n3 4",
    ],
)
def test_real_comments_are_skipped(text):
    assert cells(text) == [["1", "2"], ["3", "4"]]


@pytest.mark.parametrize(
    ("text", "line", "as_text"),
    [
        ("1,2\n#3,4\n5,6", 2, ["#3", "4"]),
        ("1 2\n#3 4\n5 6", 2, ["#3", "4"]),
        ("a,1\n#2,\nb,3", 2, ["#2", ""]),
        ("a b\n#c d\ne f", 2, ["#c", "d"]),
        ("#a,b\nc,d\ne,f", 1, ["#a", "b"]),
        ("a,1\n# 2,3\nb,4", 2, ["# 2", "3"]),
        ("a,b\nb,Gate # north\nb,c", 2, ["b", "Gate # north"]),
    ],
)
def test_a_doubtful_line_is_refused_until_the_option_settles_it(text, line, as_text):
    with pytest.raises(InputError, match=f"line {line}: cannot tell .* option comments"):
        parse_table(text)
    assert as_text in cells(text, comments=False)
    assert not any("#" in cell for row in cells(text, comments=True) for cell in row)


names = st.sampled_from(["a", "b c", "#1", "#2", "#x", "%y", "//z", "C#", "7"])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.tuples(names, names, st.sampled_from(["1", "2.5"])), min_size=1, max_size=6))
def test_no_row_under_headings_is_lost_silently(rows):
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([("from", "to", "weight"), *rows])
    try:
        read = cells(stream.getvalue())
    except InputError:
        read = cells(stream.getvalue(), comments=False)
    assert read[1:] == [list(row) for row in rows]
