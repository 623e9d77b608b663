"""A log is checked once, and what a run's runner hands over is what a reader would find."""

import pytest

import byzopt
from byzopt.coordinator.results import history_of
from byzopt.runs.log import frames
from tests.fuzzing import read_records, write_records
from tests.scenarios import scenario

LOSS = {"kind": "loss", "rate": 0.3}
FAULTS = [
    LOSS,
    {"kind": "pause", "node": "3", "at": 2, "until": 5, "silent": True},
    {"kind": "join", "node": "new", "at": 7},
]
NOTES = 4


@pytest.mark.parametrize(
    "tables",
    [
        {"fault": [LOSS]},
        {"fault": FAULTS},
        {"fault": FAULTS, "algorithm": "gradient-tracking"},
        {"fault": FAULTS, "algorithm": "gradient-tracking", "ticks": 9},
        {"fault": [LOSS], "clock": {"accept": "round"}},
        {"ticks": 0},
    ],
)
def test_a_new_run_has_the_results_of_its_folder(tables):
    run = byzopt.run(scenario(**{"ticks": 8, **tables}), "inline")
    loaded = byzopt.load(run.folder)
    assert run.summary() == loaded.summary()
    assert run.summary()["bits_sent"] == loaded.errors("bits_sent")["bits_sent"][-1]
    for end in ("first", "last"):
        known, read = (getattr(history_of(each), end) for each in (run, loaded))
        assert (known.record, known.end, known.in_neighbours) == (read.record, read.end, read.in_neighbours)
        assert known.packed_before() == read.packed_before()


def test_each_record_of_a_folder_is_checked_once(monkeypatch):
    run, checked = byzopt.run(scenario(ticks=3, fault=[LOSS]), "inline"), []
    monkeypatch.setattr(frames, "_check_fit", lambda frame: checked.append(frame.tick))
    byzopt.load(run.folder).summary()
    assert checked == [-1, 0, 1, 2]


@pytest.mark.parametrize("reopen", [lambda run: run, lambda run: byzopt.load(run.folder)])
def test_a_log_that_is_edited_after_it_was_read_is_checked_again(reopen):
    made = byzopt.run(scenario(ticks=3, fault=[LOSS]), "inline")
    run = reopen(made)
    run.summary()
    records = read_records(run.folder)
    records[2][NOTES][0][1] = 99
    # A new file, since a file system's clock may not have moved.
    (run.folder / "ticks.log").rename(run.folder / "old.log")
    write_records(run.folder, records)
    with pytest.raises(byzopt.InputError, match="a note on an arc does not fit"):
        run.delivery()
