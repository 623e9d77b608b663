from click.testing import CliRunner

import byzopt
from byzopt.cli.main import main
from tests.scenarios import scenario


def test_a_name_can_neither_drive_the_terminal_nor_forge_a_line(tmp_path):
    names = ["a\nfault: none", "b\x1b[2J", "c\r"]
    arcs = [[u, v] for u in names for v in names if u != v]
    table = scenario(liar=None, rule="mean", topology={"kind": "arcs", "nodes": names, "arcs": arcs})
    with byzopt.start(table, "inline", tmp_path, paused=True) as live:
        live.inject("loss", names[0], rate=0.5)
        shown = CliRunner().invoke(main, ["status", str(tmp_path)]).stdout
    _, heading, *rows, fault = shown.removesuffix("\n").split("\n")
    assert [row[: heading.index("role")].rstrip() for row in rows] == [ascii(name)[1:-1] for name in names]
    assert fault.startswith("fault: loss") and fault.isprintable()
