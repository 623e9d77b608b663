"""Node '0' stands for a program from elsewhere, which departs from the protocol in one way."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from msgspec.structs import replace

import byzopt
from byzopt.cli.main import main
from byzopt.coordinator import inline_engines
from byzopt.coordinator.engines import inline
from byzopt.node.agent import Agent
from tests.scenarios import ending, scenario

PARTITION = {"kind": "partition", "groups": [["0", "1"]], "at": 1}
FAULTS = [
    PARTITION,
    {"kind": "loss", "rate": 0.3},
    {"kind": "burst", "enter": 0.5},
    {"kind": "delay", "ms": 100, "jitter": 50},
    {"kind": "corrupt", "rate": 0.5, "checksum": True},
    {"kind": "bandwidth", "kbps": 1},
    {"kind": "pause", "node": "1"},
]


def without_faults(config):
    return replace(config, arcs=[replace(arc, faults=[], mute=False) for arc in config.arcs], every=1)


class Ignorant(Agent):
    """Applies no fault, and reports none."""

    def follow(self, config):
        super().follow(without_faults(config))


class OwnMixing(Agent):
    """Mixes by `mix_of`, which may call `usual_mix`."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.usual_mix = self.mixer.mix
        self.mixer = SimpleNamespace(expect=self.mixer.expect, mix=self.mix_of)


class Deceitful(OwnMixing):
    """Reports the right fates, but mixes all that it was sent."""

    def finish(self, tick):
        self.heard = [link._value for link in self.links.values() if link._value]
        return super().finish(tick)

    def mix_of(self, own, rows):
        return self.usual_mix(own, b"".join(self.heard))


class DeceitfulMean(Deceitful):
    """The same, with a rule of its own."""

    def mix_of(self, own, rows):
        return np.mean([np.frombuffer(row) for row in self.heard], axis=0).tobytes()


class OtherBits(OwnMixing):
    """Applies its faults, but rounds otherwise."""

    def mix_of(self, own, rows):
        return np.nextafter(np.frombuffer(self.usual_mix(own, rows)), 0).tobytes()


@pytest.fixture
def run_with(monkeypatch, tmp_path):
    def run(kind, *faults, **tables):
        usual = inline.make_agent
        with monkeypatch.context() as patch:
            patch.setattr(inline_engines, "kernels", SimpleNamespace(AVAILABLE=False))
            patch.setattr(
                inline, "make_agent", lambda part, at: (kind if part.name == "0" else usual)(part, at)
            )
            table = scenario(**{"n": 5, "ticks": 6, "rule": "trimmed-mean", "fault": list(faults)} | tables)
            byzopt.run(table, "inline", tmp_path)
        manifest = json.loads((tmp_path / "run.json").read_text())
        (tmp_path / "run.json").write_text(json.dumps(manifest | {"engine": "remote"}))
        return byzopt.load(tmp_path)

    return run


@pytest.mark.parametrize("kind", [Ignorant, Deceitful])
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault["kind"])
def test_a_node_that_ignores_a_fault_is_found(run_with, kind, fault):
    summary = run_with(kind, fault, rule="mean").summary()
    assert (summary["nonconforming_nodes"], summary["converged"]) == (["0"], None)


def test_the_verdict_and_the_audit_say_so(run_with):
    run = run_with(Ignorant, PARTITION)
    assert ending(run).headline == "This run is no test of its scenario: node '0' ignored its faults."
    done = CliRunner().invoke(main, ["verify", str(run.folder)])
    assert done.exit_code == 1
    evidence = "at tick 1 it reported the message from '2' as delivered, which should have been dropped"
    assert evidence in done.stdout and evidence in ending(run).details[0]


def test_a_withheld_value_is_traced_even_through_another_rule(run_with):
    run = run_with(DeceitfulMean, PARTITION | {"at": 0})
    assert "mixed the values as they were sent" in byzopt.verify(run).ignored_faults[0].evidence


def test_a_node_that_updates_while_paused_is_found(run_with):
    run = run_with(Ignorant, {"kind": "pause", "node": "0", "at": 2})
    assert "at tick 2 it updated while it was paused" in str(byzopt.verify(run).ignored_faults[0])


@pytest.mark.parametrize("liar", ["equivocate", "flood", "oversized", "silent"])
@pytest.mark.parametrize("max_age", [0, 2])
def test_a_node_that_applies_its_faults_is_never_accused(run_with, liar, max_age):
    faults = [*FAULTS[1:5], {"kind": "bandwidth", "kbps": 3}, {"kind": "restart", "node": "0", "at": 5}]
    audit = byzopt.verify(run_with(OtherBits, *faults, ticks=12, liar=liar, network={"max_age": max_age}))
    assert (audit.ignored_faults, audit.faults_unchecked) == ((), "")
