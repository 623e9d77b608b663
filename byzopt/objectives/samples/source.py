"""Where an objective's rows come from: the scenario itself, or chosen columns of a file."""

from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array, Numbers, Rows
from byzopt.core.errors import InputError, in_file
from byzopt.core.kinds import param
from byzopt.objectives import Vectorised
from byzopt.objectives.samples import Samples, read_samples
from byzopt.objectives.samples.columns import NO_CLASS, NO_NUMBER, listed, plain_heading
from byzopt.objectives.samples.packing import unpack

# The parameters that say how to read a file. An agent is sent its rows, and none of these.
FILE_KEYS = (
    *("columns", "target", "split_by", "encoding", "header", "positive"),
    *("comments", "sheet", "array", "indices", "missing"),
)
# The cells in `split_by` that name no agent. "NA" may be a place.
_NO_OWNER = NO_CLASS - {"na", "nan", "null"}
_TARGET_HEADINGS = ("y", "label", "labels", "class", "target", "response", "outcome")


class Dataset(NamedTuple):
    """Rows as they were given, with no intercept."""

    features: Array
    targets: Array
    # The label of each row's agent, if `split_by` gives one.
    owners: list[str] | None = None
    # The headings of the features and then of the target, if the file has any.
    headings: tuple[str, ...] = ()

    def subset(self, places: NDArray[np.intp]) -> "Dataset":
        """Some of the rows."""
        owners = self.owners and [self.owners[place] for place in places]
        return Dataset(self.features[places], self.targets[places], owners, self.headings)


class Selection(NamedTuple):
    """A file's table, and the places of the columns that are in use."""

    samples: Samples
    features: list[int]
    target: int
    owner: int | None
    # As in `Dataset`.
    headings: tuple[str, ...]
    # Whether the columns were found by the names that another file gives them.
    by_name: bool

    @property
    def unused(self) -> list[int]:
        """The columns that could be features, and are not in use."""
        return _other_columns(self.samples, [*self.features, self.target, self.owner])


class OnRows(Vectorised):
    """An objective that is given rows (aⱼ, yⱼ)."""

    # The cells that stand for a missing target.
    no_target: ClassVar[frozenset[str]] = NO_NUMBER

    features: Rows | None = param(None, doc="Data given inline: one row aⱼ for each sample.")
    targets: Numbers | None = param(None, doc="Data given inline: one yⱼ for each row.")
    file: Path | None = param(
        None, doc="A sample in each row: CSV, `.xlsx`, LIBSVM, `.npy`, `.npz` or `.mat`, gzipped or not."
    )
    columns: list[int | str] | None = param(
        None, doc="The file's feature columns, by heading or by number from 1. By default, all the others."
    )
    target: int | str | None = param(None, doc="The file's column of yⱼ. By default, the last.")
    intercept: bool = param(False, doc="Append a feature of 1 to each row. It counts toward d.")
    encoding: str | None = param(None, doc="The file's encoding, if it is not UTF-8 or UTF-16.")
    header: bool | None = param(None, doc="Whether the file's first row holds headings, if that is unclear.")
    comments: bool | None = param(
        None, doc="Whether a line that starts with `#`, `%` or `//` is a comment, if that is unclear."
    )
    sheet: int | str | None = param(None, doc="The workbook's sheet, by name or by number from 1.")
    array: str | tuple[str, str] | None = param(
        None, doc='In a `.npz` or `.mat` file: the table, or the features and the targets, as `["X", "y"]`.'
    )
    indices: tuple[int, int] | None = param(
        None, doc="A LIBSVM file's first and last index. By default, those in the problem's files.", ge=0
    )
    missing: Literal["refuse", "drop"] | None = param(
        None, doc="A row that lacks a value is refused by default. `drop` leaves it out, and counts it."
    )
    split_by: int | str | None = param(None, doc="The file's column that says which agent has each row.")
    packed: str | None = param(
        None, doc="Set by byzopt: `features` in a compact form, when it sends an agent many."
    )

    _notes: list[str]

    def feature_count(self, dimension: int) -> int | None:
        """How many features a row must have, beside an intercept. None if any number will do."""
        return dimension - int(self.intercept)

    def load(self, dimension: int) -> Dataset:
        """All the rows."""
        self._notes = []
        if self.file is None:
            return self._inline(dimension)
        if self.features is not None or self.targets is not None or self.packed is not None:
            raise InputError("give the data as a file, or as features and targets, not both", key="file")
        return self.read(self.file, dimension)

    def _inline(self, dimension: int) -> Dataset:
        """The features and targets that the scenario itself gives."""
        for key in FILE_KEYS:
            if getattr(self, key, None) is not None and getattr(self, key) is not False:
                raise InputError("applies only to data from a file", key=key)
        features = self.features if self.packed is None else unpack(self.packed)
        if features is None or self.targets is None:
            key = "features" if features is None else "targets"
            raise InputError("is missing. Give the data as features and targets, or as a file", key=key)
        count = self.feature_count(dimension)
        if count is not None and not len(features):
            features = np.zeros((0, count))
        if count not in (None, features.shape[1]):
            row = f"{features.shape[1]} numbers in each row" + " and an intercept" * self.intercept
            raise InputError(f"has {row}, but dimension is {dimension}", key="features")
        if len(self.targets) != len(features):
            cause = f"has {len(self.targets)} numbers, but features has {len(features)} rows"
            raise InputError(cause, key="targets")
        return Dataset(features, self.targets)

    def read(self, file: Path, dimension: int, like: Dataset | None = None) -> Dataset:
        """A file's rows. Test rows must have the features of the training rows, which are given as `like`."""
        count = self.feature_count(dimension) if like is None else like.features.shape[1]
        expected = like.headings if like else ()
        with in_file(file):
            samples, chosen, target, owner, headings, _ = self.select(file, count, expected)
            for ours, theirs in zip(headings[:-1], expected, strict=False):
                if plain_heading(ours) != plain_heading(theirs):
                    cause = f"has the feature {ours!r} where the training rows have {theirs!r}"
                    raise InputError(f"{cause}; give both files the same headings")
            features = samples.numbers(chosen)
            targets = self.read_targets(samples, target)
            owners = None if owner is None else samples.labels(owner)
        self._notes += [f"{file.name}: {note}" for note in samples.notes]
        return Dataset(features, targets, owners, headings)

    def select(self, file: Path, count: int | None, like: tuple[str, ...]) -> Selection:
        """Find a file's `count` features and its target: by the headings in `like`, if it has those."""
        samples = read_samples(
            file,
            self.encoding,
            self.header,
            comments=self.comments,
            sheet=self.sheet,
            array=self.array,
            indices=self.indices,
            allow_short_rows=self.missing == "drop",
            features=count or 0 if self.columns is None else 0,
        )
        is_test = file != self.file
        # Test rows belong to no agent, so their file need not have that column.
        lacks_owner = is_test and isinstance(self.split_by, str) and self.split_by not in samples.headings
        owner = None if self.split_by is None or lacks_owner else samples.find(self.split_by, "split_by")
        named = self._named_columns(samples, owner, like, is_test)
        chosen, target = named or self._choose_columns(samples, owner, count)
        if count is not None and count != len(chosen):
            too_many = f"has {len(chosen):,} features, but the training rows have {count:,}"
            raise InputError(too_many if is_test else self._wrong_dimension(samples, chosen, target, count))
        if self.missing == "drop":
            incomplete = samples.gaps(chosen, NO_NUMBER) | samples.gaps([target], self.no_target)
            samples.drop(incomplete if owner is None else incomplete | samples.gaps([owner], _NO_OWNER))
        headings = tuple(samples.headings[place] for place in (*chosen, target) if samples.headings)
        return Selection(samples, chosen, target, owner, headings, named is not None)

    def _named_columns(
        self, samples: Samples, owner: int | None, like: tuple[str, ...], is_test: bool
    ) -> tuple[list[int], int] | None:
        """The places of another file's features and target, or None unless the headings settle them."""
        if len(like) < 2 or not all(like[:-1]) or (self.columns is not None and not is_test):
            return None
        try:
            chosen = [samples.find(name, "columns") for name in like[:-1]]
        except InputError:
            return None
        left = _other_columns(samples, [*chosen, owner])
        targets = [
            place for place in left if plain_heading(samples.headings[place]) == plain_heading(like[-1])
        ]
        if self.target is not None and not (is_test and targets):
            targets = [samples.find(self.target, "target")]
        targets = targets or left
        return (chosen, targets[0]) if len(targets) == 1 and targets[0] not in chosen else None

    def _choose_columns(
        self, samples: Samples, owner: int | None, count: int | None
    ) -> tuple[list[int], int]:
        """The places of the features, of which `count` are expected, and of the target."""
        others = [place for place in range(samples.width) if place != owner]
        if self.columns is not None:
            chosen = [samples.find(column, "columns") for column in self.columns]
            taken = set(chosen)
            others = [place for place in others if place not in taken]
        if self.target is None and others in ([], [0] if samples.has_row_names else []):
            raise InputError("no column is left to be the target", key="target")
        target = others[-1] if self.target is None else samples.find(self.target, "target")
        if self.columns is not None:
            if target in chosen:
                raise InputError(f"{samples.name(target)} is a feature too", key="target")
            return chosen, target
        chosen = [place for place in others if place != target]
        if samples.has_row_names and 0 in chosen:
            chosen.remove(0)
            samples.notes.append("column 1 has no heading, so it is taken for row names and is no feature")
        if identifiers := [place for place in samples.identifiers if place in chosen]:
            names = ", ".join(map(samples.name, identifiers))
            if count in (None, len(chosen) - len(identifiers)):
                chosen = [place for place in chosen if place not in identifiers]
                samples.notes.append(f"{names} is taken for the rows' identifier, and is no feature")
            elif len(chosen) == count:
                samples.notes.append(f"{names} looks like an identifier, but is a feature; see columns")
        if self.target is None and (rival := _headed_as_target(samples, chosen)) is not None:
            self.doubt_target(samples, rival, target)
        return chosen, target

    def doubt_target(self, samples: Samples, rival: int, last: int) -> None:
        """The last column is the target by default, but the column at `rival` has a target's heading."""
        samples.notes.append(
            f"the last column, {samples.name(last)}, is taken for the target, and {samples.name(rival)} "
            "for a feature; set target to choose"
        )

    def _wrong_dimension(self, samples: Samples, chosen: list[int], target: int, count: int) -> str:
        """The cause for refusing a file whose features are too many or too few."""
        names = listed(map(samples.name, chosen), 8)
        intercept = " and an intercept" if self.intercept else ""
        cause = (
            f"has {len(chosen)} feature columns ({names or 'none'}){intercept} beside the target "
            f"{samples.name(target)}, but dimension is {count + self.intercept}; "
            "set dimension, columns, intercept or split_by"
        )
        return " ".join([cause, *(f"({note})" for note in samples.notes)])

    def read_targets(self, samples: Samples, place: int) -> Array:
        """Each row's yⱼ, from the file's column at `place`."""
        return samples.numbers([place])[:, 0]

    def file_notes(self) -> list[str]:
        """What the user should know about how the file was read, such as the rows that were dropped."""
        return self._notes


def _other_columns(samples: Samples, places: list[int | None]) -> list[int]:
    """The columns that are neither at these places, nor there only to tell the rows apart."""
    taken = {*places, *samples.identifiers, *[0] * samples.has_row_names}
    return [place for place in range(samples.width) if place not in taken]


def _headed_as_target(samples: Samples, places: list[int]) -> int | None:
    """The first of these columns whose heading is one that targets have. A y after an x is a coordinate."""
    names = list(map(plain_heading, samples.headings))
    for place in places if names else ():
        if names[place] in _TARGET_HEADINGS and names[max(place - 1, 0) : place + 1] != ["x", "y"]:
            return place
    return None
