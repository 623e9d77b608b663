"""`check` and `verify` are about the paper's update, and must never vouch for another."""

import pytest

import byzopt
from tests.scenarios import cli, scenario

OTHERS = [
    {"order": "dgd"},
    {"order": "adapt-then-combine"},
    {"momentum": 0.5},
    "gradient-tracking",
    "sdmmfd",
    "sdfd",
    "rsa",
    "gradient-filter",
]
pytestmark = pytest.mark.filterwarnings("ignore:under gradient-filter")


def test_naming_the_default_changes_nothing(tmp_path):
    named = scenario(ticks=3, algorithm={"kind": "subgradient", "momentum": 0}, rule={"weights": "equal"})
    assert byzopt.check(named).guaranteed
    byzopt.run(named, "inline", tmp_path / "named")
    byzopt.run(scenario(ticks=3), "inline", tmp_path / "plain")
    for file in ("ticks.log", "scenario.toml"):
        assert (tmp_path / "named" / file).read_bytes() == (tmp_path / "plain" / file).read_bytes()
    manifest = (tmp_path / "named/run.json").read_text()
    assert '"format": 1' in manifest and "sends" not in manifest


@pytest.mark.parametrize("algorithm", OTHERS, ids=str)
def test_no_other_algorithm_is_guaranteed(algorithm):
    guarantee = byzopt.check(scenario(algorithm=algorithm))
    assert not guarantee.consensus and guarantee.constants is None
    assert [reason.partition(":")[0] for reason in guarantee.reasons] == ["algorithm (fails)"]


def test_one_honest_agent_is_enough_to_lose_the_guarantee_and_a_subclass_inherits_none(tmp_path):
    assert byzopt.check(scenario(agents={"7": {"algorithm": "rsa"}})).guaranteed, "7 is the liar"
    assert byzopt.check(scenario(agents={"6": {"algorithm": "rsa"}})).refuted
    (tmp_path / "mine.py").write_text(
        "from byzopt.algorithms.subgradient import Subgradient as S\n"
        "class Mine(S):\n    def update(self, agent, state, heard): return {'x': heard['x'][-1]}\n"
    )
    given = scenario(ticks=3, algorithm=f"{tmp_path}/mine.py:Mine")
    assert byzopt.check(given).reasons == ["algorithm (unknown): Nothing is known of the plug-in Mine."]
    audit = byzopt.verify(byzopt.run(given, "inline"))
    assert (audit.safe, audit.undecided, audit.steps, audit.uncovered) == (False, True, 0, ("Mine",))


@pytest.mark.parametrize("algorithm", OTHERS, ids=str)
def test_verify_vouches_only_where_all_that_is_heard_goes_through_the_rule_on_x(algorithm):
    lossy = scenario(ticks=3, algorithm=algorithm, fault=[{"kind": "corrupt", "rate": 0.3, "checksum": True}])
    audit = byzopt.verify(byzopt.run(lossy, "inline"))
    covered = algorithm in ({"order": "dgd"}, {"momentum": 0.5})
    assert (audit.safe, audit.undecided) == (covered, not covered)
    assert audit.steps == (21 if covered or algorithm == "gradient-tracking" else 0)
    assert not audit.faults_unchecked


def test_verify_still_finds_a_break_in_x_and_says_what_it_left_out(tmp_path):
    for rule in ("hull", "mean"):
        byzopt.run(scenario(ticks=3, algorithm="gradient-tracking", rule=rule), "inline", tmp_path / rule)
    assert not byzopt.verify(tmp_path / "mean").undecided and byzopt.verify(tmp_path / "mean").first
    said = cli("verify", tmp_path / "hull", code=3).stdout
    assert said.startswith("Undecided: this audit does not cover the algorithm gradient-tracking.")
    assert "Not judged: any vector but x" in said and "Safe" not in said
