import msgpack
import numpy as np
import pytest

from byzopt.core import specs
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.objectives import Objective

INLINE = {"features": [[row, 1] for row in range(7)], "targets": list(range(7))}


@pytest.fixture
def share(tmp_path):
    def share(agents="012", text=None, seed=0, **settings):
        context = Context(2, folder=tmp_path, seed=seed)
        if text is not None:
            (tmp_path / "d.csv").write_text(text)
        spec = {"kind": "least-squares", **(INLINE if text is None else {"file": "d.csv"}), **settings}
        return specs.build(Objective, spec, context).share(list(agents), context)

    return share


def targets(parts):
    return [part.targets.tolist() for part in parts]


def owned(*owners):
    return "who,u,v,y\n" + "".join(f"{owner},1,2,{row}\n" for row, owner in enumerate(owners))


def test_rows_are_split_in_even_blocks(share):
    assert targets(share()) == [[0, 1, 2], [3, 4], [5, 6]]


def test_a_shuffled_split_follows_the_seed_and_loses_no_row(share):
    first, again, other = (targets(share(split="shuffled", seed=seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert sorted(row for part in first for row in part) == list(range(7))


def test_the_mean_objective_is_the_mean_loss_however_the_rows_are_split(share):
    x = np.array([0.0, 1.0])
    for split in ("blocks", "shuffled", "copy"):
        assert np.mean([part.value(x) for part in share(split=split)]) == pytest.approx(56 / 7 / 2)


@pytest.mark.parametrize(
    ("owners", "expected"),
    [
        (["2", "0", "2.0"], [[1], [], [0, 2]]),
        (["3", "1", "2"], [[1], [2], [0]]),
        (["Oslo", "Bern", "Oslo", "Lima"], [[0, 2], [1], [3]]),
    ],
)
def test_a_column_says_who_has_each_row(share, owners, expected):
    assert targets(share(text=owned(*owners), split_by="who")) == expected


@pytest.mark.parametrize("kind", ["huber", "logistic", "max-affine"])
def test_a_part_names_no_file_and_crosses_the_wire_unchanged(share, kind):
    text = "y,who,u\n1,0,0.1\n0,0,0.7\n1,2,-1e-7\n"
    x = np.array([0.3, -1 / 3])
    for part in share(text=text, kind=kind, split_by=2, target="y", intercept=True, ridge=0.1):
        spec = msgpack.unpackb(msgpack.packb(specs.spec_of(part)))
        assert "file" not in spec
        (rebuilt,) = specs.build(Objective, spec, Context(2)).share(["0"], Context(2))
        assert specs.spec_of(rebuilt) == spec
        assert rebuilt.subgradient(x).tobytes() == part.subgradient(x).tobytes()


def test_columns_are_chosen_by_heading_or_number(share):
    (part,) = share("0", "Y,note,A,B\n1,fine,2,3\n", columns=["b", 3], target="y")
    assert (part.features.tolist(), part.targets.tolist()) == ([[3, 2]], [1])


def test_a_class_is_chosen_by_its_label(share):
    parts = share("0", "u,v,class\n1,2,cat\n3,4,dog\n5,6,cat\n", kind="hinge", positive="cat")
    assert targets(parts) == [[1, -1, 1]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"agents": "01234567"}, "7 rows are too few for 8 agents"),
        ({"targets": [1]}, "targets: has 1 numbers, but features has 7 rows"),
        ({"features": None}, "features: is missing"),
        ({"file": "d.csv"}, "not both"),
        ({"target": 0}, "target: applies only to data from a file"),
        ({"kind": "logistic"}, "labels must be −1 and 1, or 0 and 1, not 0, 1, 2"),
        ({"text": owned("0", "9"), "split_by": "who"}, "d.csv: split_by: '9' is not an agent"),
        ({"text": owned("a", "b"), "split_by": "who"}, "2 different labels, which name no agent, for 3"),
        ({"text": owned("0"), "split_by": "whom"}, "did you mean 'who'"),
        ({"text": owned("0"), "split_by": 0}, "there is no column 0; they count from 1 to 4"),
        (
            {"text": owned("0")},
            r"3 feature columns \('who', 'u', 'v'\) beside the target 'y', but dimension is 2",
        ),
        ({"text": owned("0"), "columns": ["u", "y"], "target": "y"}, "'y' is a feature too"),
        ({"text": "u,v,y\n1,2,cat\n", "kind": "hinge", "positive": "cats"}, "did you mean 'cat'"),
    ],
)
def test_wrong_data_is_refused_with_the_cause(share, settings, message):
    with pytest.raises(InputError, match=message):
        share(**settings)
