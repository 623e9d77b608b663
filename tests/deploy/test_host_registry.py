"""How the registry answers a host, and whom it lets a host speak for."""

import msgpack
import msgspec
import pytest

from byzopt.deploy.remote import messages
from byzopt.deploy.remote.messages import Challenge, Claim, Duties, FileChunk, Heartbeat, Noted
from byzopt.deploy.remote.slots import REPLACED, Hosts, Slot

FILE = "files/0123456789ab/rows.csv"
CONFIG = "files/0123456789ab/part.msgpack"
KEYS = {"a": "key of a", "b": "key of b", "c": "key of c"}


class Registry:
    def __init__(self):
        self.said = []
        self.slots = {name: Slot(name, self.said.append) for name in KEYS}
        self.hosts = Hosts(self.slots, KEYS, self.said.append)

    def claim(self, *names, sender="a", instance="first"):
        for name in names:
            self.hosts.note_claim(self.slots[name], Claim(2, sender, instance))

    def beat(self, names="ab", now=0.0, instance="first", wants=None, leaving=False, **statuses):
        """A heartbeat as the protocol's page spells it, which holds each slot's assignment."""
        slots = {name: statuses.get(name, [self.serial(name), True, ""]) for name in names}
        sent = msgpack.packb(["Host", 2, instance, "software", "lab", slots, {}, wants, leaving])
        beat = messages.HEARTBEATS.decode(sent)
        return self.hosts.answer(self.slots[names[0]], beat, instance.encode(), now, silence=2)

    def serial(self, name):
        return self.slots[name].assignment.serial if name in self.slots else 0

    def assign(self, name):
        self.slots[name].assign({FILE: b"rows", CONFIG: b"part"}, identity=name.encode(), config_file=CONFIG)


@pytest.fixture
def registry():
    """A host runs the agents of a and b."""
    registry = Registry()
    registry.claim("a", "b")
    registry.beat()
    registry.assign("a")
    registry.assign("b")
    assert registry.beat() == Noted()
    return registry


def test_a_host_is_not_heard_until_it_has_proven_every_key():
    registry = Registry()
    assert registry.beat() == Challenge(["a", "b"], KEYS)
    registry.claim("a")
    assert registry.beat() == Challenge(["b"], KEYS)
    assert [slot.arrivals for slot in registry.slots.values()] == [0, 0, 0]
    registry.claim("b")
    assert registry.beat().assignments.keys() == {"a", "b"}
    assert [slot.arrivals for slot in registry.slots.values()] == [1, 1, 0]
    assert registry.said == ["lab has connected, with 2 of the slots"]


@pytest.mark.parametrize("claim", [{}, {"sender": "c"}, {"instance": "other"}])
def test_a_host_gets_nothing_of_a_slot_that_was_not_claimed_for_it(registry, claim):
    registry.assign("c")
    if claim:
        registry.claim("c", **claim)
    assert registry.beat(wants=["c", FILE, 0]) == Noted()
    assert registry.beat("abc", c=[registry.serial("c"), True, "killed"]) == Challenge(["c"], KEYS)
    assert registry.beat("abz") == Challenge(["z"], KEYS)
    assert not registry.slots["c"].deaths


def test_an_assignment_is_repeated_until_it_is_held_and_files_come_in_chunks(registry):
    old = [registry.serial("b"), True, ""]
    registry.assign("b")
    for _ in range(2):
        (serial, *rest) = msgpack.unpackb(messages.encode(registry.beat(b=old)))[1]["b"]
        assert (serial, rest) == (registry.serial("b"), [b"b", 0, 0.0, {FILE: 4}, 0, b"part", b"", 0])
        assert not registry.slots["b"].ready
    assert registry.beat(wants=["b", FILE, 1]) == FileChunk(FILE, 1, b"ows")
    assert registry.slots["b"].ready


def test_one_agents_end_is_its_own_but_a_hosts_leaving_ends_all(registry):
    assert isinstance(registry.beat(a=[registry.serial("a"), False, "killed"]), Duties)
    assert [registry.slots[name].deaths for name in "ab"] == [{b"a": "killed"}, {}]
    registry.beat(leaving=True)
    assert registry.slots["b"].deaths == {b"b": "lab was stopped"}


def test_a_host_that_has_been_away_gets_a_new_relay_and_its_slots_arrive_again(registry):
    slot = registry.slots["b"]
    relay = slot.host.relay
    registry.beat(now=1.9)
    assert (slot.heard, slot.arrivals, slot.host.relay) == (1.9, 1, relay)
    registry.beat(now=4.0)
    assert slot.arrivals == 2
    assert slot.host.relay != relay


def test_a_host_is_dismissed_when_a_single_node_takes_one_of_its_slots(registry):
    unchanged = [registry.serial("b"), True, ""]
    registry.slots["b"].answer(Heartbeat(1, "single", ""), b"single", 0.5, 2)
    assert registry.beat(now=1.0, b=unchanged) == REPLACED
    assert registry.slots["b"].host is None


def test_a_hosts_name_cannot_put_control_characters_in_the_coordinators_log():
    with pytest.raises(msgspec.ValidationError):
        messages.HEARTBEATS.decode(msgpack.packb(["Host", 2, "i", "s", "a\n\x1b[2J", {}]))
