import re
import stat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from byzopt import InputError
from byzopt.deploy.remote.curve import split_address
from byzopt.deploy.remote.keys import CoordinatorKey, NodeKey, issue_in, public, read_key, slot_of


@given(st.sets(st.text(min_size=1, max_size=200) | st.text("aA-_ é", min_size=1), max_size=20))
def test_any_names_get_slots_that_differ_and_are_host_names(names):
    slots = {slot_of(name) for name in names}
    assert len(slots) == len(names)
    assert all(re.fullmatch(r"node(-[a-z0-9]+)+", slot) and len(slot) < 40 for slot in slots)


def test_only_the_owner_can_read_keys_and_the_coordinator_holds_no_nodes_secret(tmp_path):
    issue_in(folder := tmp_path / "keys", ["node-0", "node-1"])
    assert {stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()} == {0o600}
    ours, theirs = (
        read_key(folder / "coordinator.key", CoordinatorKey),
        read_key(folder / "node-1.key", NodeKey),
    )
    assert (ours.slots["node-1"], theirs.coordinator) == (public(theirs.secret), public(ours.secret))
    assert theirs.secret not in (folder / "coordinator.key").read_text()


def test_issuing_again_keeps_keys_but_replaces_a_deleted_one_and_those_of_a_lost_coordinator(tmp_path):
    issue_in(tmp_path, ["node-0", "node-1"])
    (tmp_path / "node-1.key").unlink()
    assert issue_in(tmp_path, ["node-0", "node-1", "node-2"]) == ["node-1", "node-2"]
    (tmp_path / "coordinator.key").unlink()
    assert issue_in(tmp_path, ["node-0"]) == ["node-0"]


@pytest.mark.parametrize("text", ["", "{}", "[" * 9999, '{"kind": "node", "seat": "a", "secret": "short"}'])
def test_a_file_that_is_no_key_is_refused_by_name(tmp_path, text):
    (tmp_path / "bad.key").write_text(text)
    with pytest.raises(InputError, match=r"bad\.key: is not a key"):
        read_key(tmp_path / "bad.key", NodeKey)


def test_a_key_of_the_other_kind_is_called_so(tmp_path):
    issue_in(tmp_path, ["node-0"])
    with pytest.raises(InputError, match="is the coordinator's key, not a node's"):
        read_key(tmp_path / "coordinator.key", NodeKey)
    with pytest.raises(InputError, match="is a node's key, not the coordinator's"):
        read_key(tmp_path / "node-0.key", CoordinatorKey)


def test_an_address_is_a_host_with_or_without_a_port():
    assert split_address("lab-1.example", 7) == ("lab-1.example", 7)
    assert split_address("tcp://10.0.0.1:80", 7) == ("10.0.0.1", 80)
    for text in ("", ":80", "a:b", "a:70000", "[::1]:80", "a..b", "a" * 64, "é"):
        with pytest.raises(InputError, match="expected HOST"):
            split_address(text, 7)
