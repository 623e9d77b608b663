"""Scenarios and run folders, as editors, other systems and web pages leave them."""

import codecs
import unicodedata

import networkx as nx
import pytest
import tomli_w

import byzopt
from tests.scenarios import scenario

SAVED = {
    "no last newline": bytes.rstrip,
    "blank lines": lambda data: data.replace(b"\n", b"\n \n\n"),
    "Windows": lambda data: codecs.BOM_UTF8 + data.replace(b"\n", b"\r\n"),
    "old Mac": lambda data: data.replace(b"\n", b"\r"),
    "torn": lambda data: data + b'{"tick": 2, "ev',
    "power cut": lambda data: data + bytes(9),
}


@pytest.fixture
def events(tmp_path):
    """Its last line is an injected fault."""
    with byzopt.start(scenario(5, 3), engine="inline", out=tmp_path, paused=True) as live:
        live.inject("crash", "0")
        live.step(1)
    path = tmp_path / "events.jsonl"
    path.write_bytes(b"".join(line for line in path.read_bytes().splitlines(True) if b"crash" in line))
    return path


@pytest.mark.parametrize("how", SAVED)
def test_no_event_is_lost_to_how_its_file_was_saved(events, how):
    events.write_bytes(SAVED[how](events.read_bytes()))
    assert byzopt.replay(events.parent).difference is None
    run = byzopt.resume(events.parent, "inline")
    assert run.roles[-1, 0] == "crashed" and run.events[0]["faults"][0]["kind"] == "crash"


def test_events_in_utf_16_are_refused_by_name(events):
    events.write_text(events.read_text(), "utf-16")
    with pytest.raises(byzopt.InputError, match=r"events\.jsonl: is UTF-16"):
        byzopt.replay(events.parent)


def test_a_name_is_the_same_however_its_accents_are_stored():
    def run(form):
        first, second = (unicodedata.normalize(form, name) for name in ("Zoë", "Åsa"))
        graph, join = nx.complete_graph([*"abcd", first]), {"kind": "join", "node": second, "at": 1}
        table = scenario(ticks=2, topology=graph, byzantine=[{"node": first}], fault=[join])
        return byzopt.run(table, engine="inline")

    composed, apart = run("NFC"), run("NFD")
    assert apart.nodes == composed.nodes and apart.states.tobytes() == composed.states.tobytes()
    assert byzopt.replay(apart.folder).difference is None


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ticks = ", "ticks =\N{NO-BREAK SPACE}", "no-break space here"),
        ('"complete"', "“complete”", "left double quotation mark here"),
        ("ticks", "```toml\nticks", "delete the ``` lines"),
        ('kind = "complete"', "", "topology: has n but no kind"),
    ],
)
def test_a_slip_that_is_hard_to_see_is_named(tmp_path, old, new, cause):
    (file := tmp_path / "s.toml").write_text(tomli_w.dumps(scenario()).replace(old, new), "utf-8")
    with pytest.raises(byzopt.InputError, match=cause):
        byzopt.run(file, engine="inline")
