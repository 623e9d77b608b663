"""However a run's folder is altered, `replay` finds it identical only if every result is still the same."""

import contextlib
import copy
import json
import random
import shutil
import tomllib

import pytest
import tomli_w
from click.testing import CliRunner

import byzopt
from byzopt.cli.main import main
from tests.fuzzing import ODD, ODD_BYTES, mutate, read_records, write_records
from tests.scenarios import ending, scenario

# A record's fields, by position.
NOTES, LIES, CHANGES, DYING = 4, 5, 6, 7
FAULTS = [
    {"kind": "loss", "rate": 0.2},
    {"kind": "duplicate", "rate": 0.1},
    {"kind": "timeout", "links": [["0", "1"]], "at": 1, "until": 2},
    {"kind": "join", "node": "j", "at": 2, "hears": ["0"], "tells": ["1"]},
    {"kind": "restart", "node": "1", "fresh": True, "at": 2},
    {"kind": "crash", "node": "2", "at": 4},
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A finished run whose log uses every field."""
    folder = tmp_path_factory.mktemp("original")
    table = scenario(n=4, ticks=4, rule="mean", fault=FAULTS, network={"max_age": 1}, tolerance=0.5)
    with byzopt.start(table, "inline", folder, paused=True) as live:
        live.step(3)
        live.inject("crash", "0")
        live.proceed()
        live.wait()
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def identical(folder):
    try:
        return byzopt.replay(folder).identical
    except byzopt.InputError:
        return False


def results(folder):
    run = byzopt.load(folder)
    # Nothing in a folder can bear out the others.
    summary = {key: value for key, value in run.summary().items() if key not in UNPROVABLE}
    lies = [{arc: repr(value) for arc, value in run.lies(tick).items()} for tick in range(run.ticks)]
    return (
        summary,
        run.nodes,
        run.states.tobytes(),
        run.roles.tolist(),
        run.delivery(),
        lies,
        byzopt.verify(run),
    )


UNPROVABLE = ("run", "state", "engine", "ticks_per_second", "startup_seconds")


def test_the_run_itself_is_identical(original):
    assert byzopt.replay(byzopt.load(original)).identical


@pytest.mark.parametrize("state", ["finished", "stopped"])
def test_a_log_that_is_cut_damaged_or_longer_is_an_error(tmp_path, state):
    with byzopt.start(
        scenario(n=5, ticks=3 if state == "finished" else 9), "inline", tmp_path, paused=True
    ) as live:
        live.step(3)
    log = tmp_path / "ticks.log"
    data = log.read_bytes()
    write_records(tmp_path, read_records(tmp_path)[:-1])
    for changed in (log.read_bytes(), data[:-1], data[:-1] + b"?", data + b"\0", data + data[:40]):
        log.write_bytes(changed)
        for read in (byzopt.replay, byzopt.verify):
            with pytest.raises(byzopt.InputError, match=r"ticks\.log"):
                read(tmp_path)


def test_a_run_whose_coordinator_died_in_a_write_replays_up_to_there(folder):
    (folder / "run.json").write_text((folder / "run.json").read_text().replace("finished", "running"))
    (folder / "events.jsonl").write_text("".join((folder / "events.jsonl").read_text().splitlines(True)[:-1]))
    data = (folder / "ticks.log").read_bytes()
    (folder / "ticks.log").write_bytes(data[:-5])
    assert (byzopt.replay(folder).identical, byzopt.replay(folder).ticks) == (True, 3)
    (folder / "ticks.log").write_bytes(data[:-1] + b"?")
    assert not identical(folder)


def _variants(value):
    """Each way to change one part of a value slightly, or to leave out one item of a list or a table."""
    if isinstance(value, list | dict):
        for key in value if isinstance(value, dict) else range(len(value)):
            shorter = copy.copy(value)
            del shorter[key]
            yield shorter
            for variant in _variants(value[key]):
                changed = copy.copy(value)
                changed[key] = variant
                yield changed
        if value == []:
            yield [1]
    elif isinstance(value, bytes):
        yield bytes([value[0] ^ 1]) + value[1:] if value else b"\0"
    elif isinstance(value, str):
        yield value + "x"
    elif isinstance(value, bool):
        yield not value
    elif value is not None:
        yield from (value + 1, value - 1)


@pytest.mark.parametrize("every", [12, pytest.param(1, marks=pytest.mark.slow)])
def test_no_field_of_any_record_can_change_a_result_unseen(folder, every):
    truth, expected = read_records(folder), results(folder)
    variants = list(_variants(truth))[::every]
    passed = 0
    for records in variants:
        write_records(folder, records)
        if identical(folder):
            passed += 1
            assert results(folder) == expected
    # Those that pass leave out a field that had its default.
    assert passed < len(variants) / 10


FORMATS = {
    "run.json": (json.loads, json.dumps),
    "graph.json": (json.loads, json.dumps),
    "scenario.toml": (tomllib.loads, tomli_w.dumps),
    "events.jsonl": (
        lambda text: [json.loads(line) for line in text.splitlines()],
        lambda events: "".join(json.dumps(event) + "\n" for event in events),
    ),
}


@pytest.mark.parametrize("every", [9, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FORMATS)
def test_no_field_of_the_other_files_can_change_a_result_unseen(folder, name, every):
    read, write = FORMATS[name]
    expected = results(folder)
    for variant in list(_variants(read((folder / name).read_text())))[::every]:
        (folder / name).write_text(write(variant))
        # A key that is taken out may have had its default. The audit then refuses, and gives no result.
        with contextlib.suppress(byzopt.InputError):
            assert not identical(folder) or results(folder) == expected, variant


@pytest.mark.slow
def test_nor_can_wilder_changes(folder):
    truth, expected, rng = read_records(folder), results(folder), random.Random(0)
    for _ in range(1000):
        write_records(
            folder,
            [mutate(record, rng, ODD + ODD_BYTES) if rng.random() < 0.25 else record for record in truth],
        )
        assert not identical(folder) or results(folder) == expected


def _move_objective(records):
    records[0][CHANGES][0][1][2]["lower"] = [-2.0, -1.0]


def _spare_the_dying(records):
    records[-1][DYING] = []


def _delete_lies(records):
    for record in records:
        record[LIES] = []


def _call_lost_late(records):
    next(note for record in records for note in record[NOTES] if note[2] == 2)[2] = 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (_move_objective, "at the start, the objective's `lower` of node '1' is [-2.0, -1.0] in the log"),
        (_spare_the_dying, "at tick 3, the end of the update of node '2' is no crash in the log"),
        (_delete_lies, "at tick 0, the lie to '0' of node '3' is not sent in the log"),
        (_call_lost_late, "is late in the log, but dropped when"),
    ],
)
def test_the_difference_is_named(folder, change, words):
    records = read_records(folder)
    change(records)
    write_records(folder, records)
    assert words in str(byzopt.replay(folder).difference)


def test_an_edited_deadline_is_refused_although_no_state_depends_on_it(folder):
    path = folder / "scenario.toml"
    path.write_text(path.read_text().replace("deadline = 100.0", "deadline = 50.0"))
    assert byzopt.load(folder).summary()["emulated_seconds"] == 0.4
    with pytest.raises(
        byzopt.InputError, match=r"network\.deadline.*is 50\.0, but in run\.json it is 100\.0"
    ):
        byzopt.replay(folder)


def test_a_time_out_needs_an_event_to_bear_it_out(folder):
    records = read_records(folder)
    next(note for record in records for note in record[NOTES] if note[2] == 2)[2] = 6
    write_records(folder, records)
    with pytest.raises(byzopt.InputError, match="has no time-out of the arc"):
        byzopt.replay(folder)


def test_whatever_shows_a_log_that_is_cut_short_says_so(folder):
    def shown():
        printed = [CliRunner().invoke(main, [name, str(folder)]).stderr for name in ("export", "status")]
        return [*printed, " ".join(ending(byzopt.load(folder)).details)]

    assert not any("not whole" in text for text in shown())
    log = folder / "ticks.log"
    log.write_bytes(log.read_bytes()[:-1])
    assert all("holds 3 ticks, but the run finished with 4" in text for text in shown())


def test_a_run_that_was_resumed_after_it_was_opened_is_not_called_cut_short():
    with byzopt.start(scenario(n=4, ticks=4, rule="mean"), "inline", paused=True) as live:
        live.step(2)
        stopped = live.stop()
    byzopt.resume(stopped)
    assert "not whole" not in " ".join(ending(stopped).details)
