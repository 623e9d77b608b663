import errno
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas
import pytest
from click.testing import CliRunner
from scipy.io import loadmat

import byzopt
from byzopt.cli.results.export import export_command
from byzopt.runs import exports
from tests.scenarios import command, scenario

NAMES = ["007", "=1+1🛰é", "Zürich 東京 ", "NaN", 'a,"b"\nc']


@pytest.fixture(scope="module")
def run():
    joins = [{"kind": "join", "node": name, "at": 1} for name in NAMES]
    faults = [*joins, {"kind": "crash", "node": "0", "at": 2}, {"kind": "leave", "node": "1", "at": 3}]
    return byzopt.run(scenario(ticks=5, rule="median", fault=faults), engine="inline")


def export(run, *words):
    arguments = [str(word) for word in (run.folder, *words)]
    return CliRunner().invoke(export_command, arguments, catch_exceptions=False).stdout


def test_a_frame_has_a_row_for_each_present_node_and_tick(run):
    frame = run.to_frame()
    assert list(frame.columns) == ["tick", "node", "role", "x0", "x1"]
    assert len(frame) == 8 + 2 * 13 + 3 * 12
    assert list(frame[frame.tick == 5].node[-5:]) == NAMES
    for tick, node, role, *state in frame.itertuples(index=False):
        agent = run.nodes.index(node)
        assert (role, state) == (run.roles[tick, agent], run.states[tick, agent].tolist())


@pytest.mark.parametrize("batch", [1, 200, 2**20])
def test_parquet_holds_the_frame_however_it_is_batched(run, tmp_path, monkeypatch, batch):
    monkeypatch.setattr("byzopt.runs.states._BATCH_NUMBERS", batch)
    export(run, "-o", tmp_path / "x.parquet")
    pandas.testing.assert_frame_equal(
        pandas.read_parquet(tmp_path / "x.parquet"), run.to_frame(), check_exact=True
    )


def test_npz_opens_with_no_pickle_and_under_the_name_given(run, tmp_path):
    export(run, "--format", "npz", "-o", tmp_path / "states")
    with np.load(tmp_path / "states", allow_pickle=False) as arrays:
        assert arrays["states"].tobytes() == run.states.tobytes()
        assert arrays["nodes"].tolist() == run.nodes
        assert (arrays["roles"] == run.roles).all()


def test_matlab_gets_names_as_cells_and_roles_counted_from_1(run, tmp_path):
    export(run, "-o", tmp_path / "x.MAT")
    arrays = loadmat(tmp_path / "x.MAT", simplify_cells=True)
    assert arrays["states"].tobytes() == run.states.tobytes()
    assert list(arrays["nodes"]) == run.nodes
    assert (arrays["role_names"][arrays["roles"] - 1] == run.roles).all()


def test_a_csv_file_is_what_is_printed(run, tmp_path):
    export(run, "-o", tmp_path / "x.csv")
    exact = (tmp_path / "x.csv").read_text("utf-8")
    assert exact.replace("\nc", "\\nc") == export(run) == export(run, "-o", "-")
    with (tmp_path / "redirected.csv").open("wb") as stream:
        subprocess.run(command("export", run.folder), stdout=stream, check=True, timeout=120)
    assert (tmp_path / "redirected.csv").read_text("utf-8") == exact


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_octave_reads_every_name_whole(run, tmp_path):
    export(run, "-o", tmp_path / "x.mat")
    script = "load x.mat; for name = nodes, disp(sprintf('%02x', double(name{1}))), end; disp(size(states))"
    done = subprocess.run(
        ["octave-cli", "--norc", "--eval", script], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    *names, shape = done.stdout.splitlines()
    assert [bytes.fromhex(name).decode() for name in names] == run.nodes
    assert tuple(map(int, shape.split())) == run.states.shape


def test_a_failed_export_leaves_the_old_file_and_nothing_else(run, tmp_path, monkeypatch):
    def fill_the_disk(_, stream):
        stream.write(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setitem(exports.FORMATS, "npz", fill_the_disk)
    (file := tmp_path / "x.npz").write_text("old")
    with pytest.raises(byzopt.InputError, match=r"x\.npz: cannot be written: No space"):
        export(run, "-o", file)
    assert list(tmp_path.iterdir()) == [file] and file.read_text() == "old"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-o", "x.xlsx"], "give --format"),
        (["-o", "x.npz", "--format", "mat"], "is named as npz, but --format is mat"),
        (["--format", "npz"], "is not text"),
        (["-o", "nowhere/x.csv"], "nowhere/x.csv: cannot be written"),
        (["-o", ".", "--format", "csv"], "Is a directory"),
        (["-o", "x.parquet"], r"pip install 'byzopt\[tables\]'"),
        (["-o", "x.mat"], "2 GB"),
    ],
)
def test_what_cannot_be_written_is_refused(run, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.setattr(exports, "MAX_MAT_BYTES", 100)
    with pytest.raises(byzopt.InputError, match=cause):
        export(run, *words)
    assert not list(tmp_path.iterdir())
