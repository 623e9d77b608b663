import json
import stat

import pytest

import byzopt
from tests.scenarios import alive, scenario


def node(live, name):
    return next(node for node in live.status()["nodes"] if node["name"] == name)


def test_injections_replace_real_processes_and_match_the_same_plan():
    with byzopt.start(scenario(ticks=20, liar=None), paused=True) as live:
        before = {name: node(live, name)["pid"] for name in "123"}
        assert live.step(4) == 4
        assert live.inject("byzantine", "1", attack={"kind": "constant", "value": [9, 9]}) == 4
        assert live.inject("crash", "2") == 4
        assert live.step(3) == 7
        assert (node(live, "1")["role"], node(live, "2")["role"]) == ("byzantine", "crashed")
        assert node(live, "1")["pid"] != before["1"] and node(live, "2")["pid"] is None
        assert [alive(pid) for pid in before.values()] == [False, False, True]
        assert live.inject("loss", rate=0.5, duration=5) == 7
        assert live.inject("join", "new", at=9) == 9
        live.proceed()
        run = live.wait()
    plan = [
        {"kind": "byzantine", "node": "1", "at": 4, "attack": {"kind": "constant", "value": [9, 9]}},
        {"kind": "crash", "node": "2", "at": 4},
        {"kind": "loss", "rate": 0.5, "at": 7, "until": 12},
        {"kind": "join", "node": "new", "at": 9},
    ]
    assert (
        run.states.tobytes()
        == byzopt.run(scenario(8, 20, None, fault=plan), engine="inline").states.tobytes()
    )
    assert byzopt.replay(run.folder).identical


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("crash", {"node": "9"}, "unknown node '9'"),
        ("crash", {"node": "1"}, "already crashed"),
        ("crash", {"node": "2", "at": 0}, "must lie between now, tick 2"),
        ("recover", {"node": "2"}, "already honest"),
        ("join", {"node": "2"}, "already a node"),
        ("heal", {"duration": 3}, "cannot be given a duration"),
        ("loss", {"rate": 2}, "rate: expected a number <= 1"),
        ("loss", {"rate": 1, "links": [["2", "2"]]}, "covers no arc"),
        ("byzantine", {"node": "2", "attack": {"kind": "constant", "value": [1]}}, "dimension is 2"),
    ],
)
def test_a_bad_injection_is_refused_and_the_run_goes_on_untouched(kind, settings, message):
    table = scenario(ticks=4, fault=[{"kind": "crash", "node": "1"}])
    with byzopt.start(table, engine="inline", paused=True) as live:
        live.step(2)
        with pytest.raises(byzopt.InputError, match=message):
            live.inject(kind, **settings)
        live.proceed()
        run = live.wait()
    assert run.states.tobytes() == byzopt.run(table, engine="inline").states.tobytes()


def test_an_injected_plug_in_is_stored_with_the_run_and_replays_only_when_allowed(tmp_path):
    (plugin := tmp_path / "mine.py").write_text(
        "import byzopt\nclass Mine(byzopt.Attack):\n  def lie(self, view, receiver):\n    return [7, 7]\n"
    )
    with byzopt.start(scenario(5, liar=None), paused=True) as live:
        live.inject("byzantine", "4", attack=f"{plugin}:Mine")
        live.step(2)
        run = live.stop()
    plugin.unlink()
    assert run.lies(1)["4", "0"].tolist() == [7, 7]
    with pytest.raises(byzopt.InputError, match="--allow-plugins"):
        byzopt.replay(run.folder)
    assert byzopt.replay(run.folder, allow_plugins=True).identical


def test_control_needs_the_secret_which_only_the_owner_can_read(tmp_path):
    with byzopt.start(scenario(), engine="inline", out=tmp_path, paused=True) as live:
        file = tmp_path / "control.json"
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        contact = file.read_text()
        file.write_text(json.dumps(json.loads(contact) | {"secret": "a guess"}))
        with pytest.raises(byzopt.InputError, match="the secret is wrong"):
            byzopt.connect(tmp_path).inject("crash", "0")
        file.write_text(contact)
        assert node(live, "0")["role"] == "honest"
    assert not file.exists()


def test_a_run_can_be_read_while_it_is_live_and_refuses_commands_once_over():
    with byzopt.start(scenario(ticks=6), engine="inline", paused=True) as live:
        live.step(3)
        assert live.status()["state"] == "paused"
        assert byzopt.load(live.folder).states.shape == (4, 8, 2)
        with pytest.raises(byzopt.InputError, match="still running"):
            byzopt.resume(live.folder)
        assert live.step(100) == 6
    with pytest.raises(byzopt.RunError, match=r"not live \(finished\)"):
        live.inject("heal")


def test_a_paced_run_answers_between_its_ticks():
    with byzopt.start(scenario(), engine="inline", pace=1e-4) as live:
        assert live.inject("heal") <= 1
        assert live.stop().ticks <= 1
