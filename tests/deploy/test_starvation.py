"""What a host tells the coordinator of its overdue agents."""

import queue

import pytest

from byzopt.deploy.supervisors.starvation import StarvationSampler
from byzopt.node import activity


@pytest.fixture
def after_looks(monkeypatch):
    """What a host says of one agent after looks that find these CPU seconds, or None for sleep."""
    findings = queue.SimpleQueue()
    monkeypatch.setattr(activity, "busy", lambda pid: findings.get(timeout=60))
    sampler = StarvationSampler()

    def finish_look(finding):
        findings.put(finding)
        sampler._thread.join()

    def after_looks(*looks):
        said = sampler.busy({"a": 1})
        for finding in looks:
            finish_look(finding)
            said = sampler.busy({"a": 1})
        finish_look(None)
        return said

    return after_looks


@pytest.mark.parametrize(
    ("looks", "said"),
    [
        ([], {"a": 0.0}),
        ([5.0, 5.25], {"a": 0.25}),
        ([5.0, 5.25, None], {"a": 0.25}),
        ([None, 5.0, None, 5.5, None], {"a": 0.5}),
        ([None, None], {}),
        ([5.0, None, None], {}),
        ([5.0, None, None, 6.0], {"a": 1.0}),
    ],
)
def test_an_agent_counts_as_starved_until_two_looks_in_a_row_find_it_asleep(after_looks, looks, said):
    assert after_looks(*looks) == said
