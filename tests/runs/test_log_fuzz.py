"""Whatever befalls a run's folder, a reader gives InputError or what is true."""

import contextlib
import io
import json
import random
import shutil
import tomllib

import pytest
import tomli_w
from click.testing import CliRunner

import byzopt
from byzopt.cli.main import main
from byzopt.runs.exports import write_csv
from byzopt.runs.history import History
from tests.fuzzing import ODD, ODD_BYTES, damage, mutate, read_records, write_records
from tests.scenarios import scenario

FAULTS = [
    {"kind": "loss", "rate": 0.1, "at": 1},
    {"kind": "join", "node": "j", "at": 2},
    {"kind": "restart", "node": "1", "fresh": True, "at": 3},
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A stopped run whose log uses every field."""
    folder = tmp_path_factory.mktemp("original")
    table = scenario(n=4, ticks=6, dimension=1, objective="zero", fault=FAULTS, network={"max_age": 1})
    with byzopt.start(table, engine="inline", out=folder, paused=True) as live:
        live.step(2)
        live.inject("crash", "0", at=4)
        live.step(3)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def records(folder):
    return [frame.record for frame in History(folder).frames()]


def read_every_way(folder):
    """Returns how many of the readers accepted the folder."""

    def results():
        run = byzopt.load(folder)
        assert len(set(run.nodes)) == len(run.nodes) == run.states.shape[1] == run.roles.shape[1]
        assert all(u != v and min(counts.values()) >= 0 for (u, v), counts in run.delivery().items())
        run.summary(), run.events, run.lies(0)
        write_csv(History(folder), io.StringIO())

    accepted = 0
    for read in (results, lambda: byzopt.verify(folder), lambda: byzopt.replay(folder)):
        with contextlib.suppress(byzopt.InputError):
            read()
            accepted += 1
    return accepted


def resume_a_copy(folder):
    copy = shutil.copytree(folder, folder.with_name("copy"))
    done = CliRunner().invoke(main, ["resume", str(copy), "--engine", "inline"], catch_exceptions=False)
    assert done.exit_code in (0, 2, 3)
    if done.exit_code == 0:
        assert records(copy)
    shutil.rmtree(copy)


@pytest.fixture(autouse=True)
def _keep_signal_handlers(monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)


def test_a_log_cut_anywhere_gives_exactly_its_whole_records(folder):
    log = folder / "ticks.log"
    data, truth, ends = log.read_bytes(), records(folder), [frame.end for frame in History(folder).frames()]
    for size in range(len(data)):
        log.write_bytes(data[:size])
        if size < ends[0]:
            with pytest.raises(byzopt.InputError, match="holds no state"):
                records(folder)
        else:
            assert records(folder) == truth[: sum(end <= size for end in ends)]


def test_a_flipped_bit_is_an_error_unless_it_is_in_the_last_record(folder):
    log, rng = folder / "ticks.log", random.Random(0)
    data, truth, ends = log.read_bytes(), records(folder), [frame.end for frame in History(folder).frames()]
    for at in range(len(data)):
        log.write_bytes(data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :])
        if at < ends[-2]:
            with pytest.raises(byzopt.InputError, match=r"ticks\.log: tick \d: the record is damaged"):
                records(folder)
        else:
            assert records(folder) == truth[:-1]


def test_a_damaged_log_gives_an_error_or_a_true_prefix(folder):
    log, rng = folder / "ticks.log", random.Random(1)
    data, truth = log.read_bytes(), records(folder)
    for _ in range(500):
        log.write_bytes(damage(data, rng))
        with contextlib.suppress(byzopt.InputError):
            found = records(folder)
            assert found == truth[: len(found)]


@pytest.mark.slow
def test_mutated_records_with_sound_checksums_never_crash_a_reader(folder, seed=2, rounds=250):
    truth, rng, accepted = read_records(folder), random.Random(seed), []
    for count in range(rounds):
        write_records(folder, _some(truth, rng))
        accepted.append(read_every_way(folder))
        if accepted[-1] and count % 4 == 0:
            resume_a_copy(folder)
    assert {0, 3} <= set(accepted)


def _some(truth, rng):
    index = rng.randrange(len(truth))
    return [*truth[:index], mutate(truth[index], rng, ODD + ODD_BYTES), *truth[index + 1 :]]


def _mutate_toml(text, rng):
    table = mutate(tomllib.loads(text), rng, [item for item in ODD if item is not None])
    return tomli_w.dumps(table) if isinstance(table, dict) else ""


def _mutate_lines(text, rng):
    events = mutate([json.loads(line) for line in text.splitlines()], rng)
    return "".join(json.dumps(event) + "\n" for event in (events if isinstance(events, list) else [events]))


MUTATIONS = {
    "run.json": lambda text, rng: json.dumps(mutate(json.loads(text), rng)),
    "graph.json": lambda text, rng: json.dumps(mutate(json.loads(text), rng)),
    "events.jsonl": _mutate_lines,
    "scenario.toml": _mutate_toml,
}


@pytest.mark.parametrize("name", MUTATIONS)
@pytest.mark.slow
def test_damage_to_the_other_files_never_crashes_a_reader(folder, name, seed=3, rounds=40):
    rng, accepted = random.Random(seed), []
    # As a coordinator that died leaves it.
    (folder / "run.json").write_text((folder / "run.json").read_text().replace("stopped", "running"))
    text = (folder / name).read_text()
    for count in range(rounds):
        (folder / name).write_bytes(
            MUTATIONS[name](text, rng).encode() if count % 3 else damage(text.encode(), rng)
        )
        accepted.append(read_every_way(folder))
        if accepted[-1] == 3 and History(folder).scenario(plugins=False).ticks < 100:
            resume_a_copy(folder)
    assert min(accepted) < 3 == max(accepted)


# A record's fields, by position.
ROLES, NOTES, CHANGES = 1, 4, 6
DROPPED, CORRUPTED = 2, 5


@pytest.mark.parametrize(
    ("index", "path", "value", "cause"),
    [
        (0, (CHANGES, 0, 1, 1), "0", "same name"),
        (0, (CHANGES, 2, 0, 1), [1, 1, 2], "arcs"),
        (0, (CHANGES, 2, 0, 1), [0, 1, 2], "arcs"),
        (1, (NOTES,), [[0, 1, DROPPED, 0, 0]] * 2, "note"),
        (1, (NOTES,), [[3, 1, DROPPED, 0, 0]], "note"),
        (3, (CHANGES, 1), [], "no state"),
    ],
)
def test_a_record_that_no_run_could_write_is_refused(folder, index, path, value, cause):
    log = read_records(folder)
    holder = log[index]
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    write_records(folder, log)
    with pytest.raises(byzopt.InputError, match=cause):
        records(folder)


def test_replay_notices_a_forged_excuse_and_a_forged_graph(folder):
    log = read_records(folder)
    log[1][NOTES] = [[0, 1, CORRUPTED, 0, 0]]
    write_records(folder, log)
    assert str(byzopt.replay(folder).difference).startswith(
        "at tick 0, the value from '1' of node '0' is corrupted in the log, but as sent"
    )
    log[1][NOTES], log[1][CHANGES] = [], [[], [], [[0, [1, 2]]]]
    write_records(folder, log)
    difference = byzopt.replay(folder).difference
    assert (difference.tick, difference.node, difference.logged) == (0, "0", ["1", "2"])


def test_a_manifest_saved_by_an_editor_is_read_whatever_the_state(folder):
    text = (folder / "run.json").read_text().replace("stopped", "running")
    (folder / "run.json").write_text(text, "utf-8-sig")
    assert byzopt.load(folder).summary()["state"] == "died"


@pytest.mark.parametrize("change", [{"state": "\x1b[2J"}, {"beta": -1}, {"ticks": -1}, {"dimension": 0}])
def test_a_manifest_that_no_run_could_write_is_refused(folder, change):
    (folder / "run.json").write_text(json.dumps(json.loads((folder / "run.json").read_text()) | change))
    with pytest.raises(byzopt.InputError, match=r"run\.json"):
        byzopt.load(folder)


def test_a_death_with_no_node_or_cause_is_not_an_event(folder):
    (folder / "events.jsonl").write_text('{"tick": 1, "event": "detected"}\n')
    with pytest.raises(byzopt.InputError, match="line 1: is not an event"):
        byzopt.load(folder).events  # noqa: B018


def test_an_objective_in_the_log_cannot_make_a_reader_open_a_file(folder, tmp_path):
    (tmp_path / "private.csv").write_text("x,y\n1,2\n2,4\n")
    log = read_records(folder)
    for entered in log[0][CHANGES][0]:
        entered[2] = {"kind": "least-squares", "file": str(tmp_path / "private.csv")}
    write_records(folder, log)
    assert byzopt.load(folder).distance_to_optimum is None
