import pytest

import byzopt


@pytest.mark.parametrize("row", ["#N/A,c", "c,#REF!"])
def test_a_failed_look_up_is_neither_a_comment_nor_a_node(tmp_path, row):
    (file := tmp_path / "links.csv").write_text(f"a,b\nb,c\n{row}\nc,a\n")
    with pytest.raises(byzopt.InputError, match="line 3: has the spreadsheet's error #"):
        byzopt.read_graph(file)
