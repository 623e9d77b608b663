"""Samples in the sparse format of LIBSVM and SVMlight: `label index:value index:value …` on each line."""

import re

import numpy as np

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.objectives.samples.columns import ArraySamples, check_size

# The first row with a feature comes within this many lines.
_HEAD = 1000
_SPARSE_ROW = re.compile(r"^[ \t]*[-+.\d][-+.,\deE]*[ \t]+(?:qid:\d+[ \t]+)?\d+:[^\s:,;]+(?!\S)", re.M)
_PAIR = re.compile(r"(\d{1,18}):(\S+)", re.ASCII)


def is_libsvm(text: str) -> bool:
    """Whether the first row with more than a label is a label and nothing but index:value pairs."""
    for line in text.split("\n", _HEAD)[:_HEAD]:
        words = line.partition("#")[0].split()
        if len(words) > 1:
            return _SPARSE_ROW.match(line) is not None and all(":" in word for word in words[1:])
    return False


def parse(text: str, features: int) -> ArraySamples:
    """The features, `features` of them at least, and then the label. A feature that is left out is 0."""
    check_size(text.count(":"))
    lines: list[int] = []
    labels: list[float] = []
    rows: list[int] = []
    indices: list[int] = []
    values: list[float] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words:
            continue
        entries = _entries(words[1:], number)
        rows += [len(lines)] * len(entries)
        indices += entries.keys()
        values += entries.values()
        labels.append(_number(words[0], "one number as the label", number))
        lines.append(number)
    # LIBSVM counts from 1, and scikit-learn from 0.
    first = min(1, min(indices, default=1))
    seen = max(indices, default=0) + 1 - first
    width = max(seen, features) + 1
    check_size(width * len(lines))
    array = np.zeros((len(lines), width))
    array[rows, np.array(indices, dtype=np.intp) - first] = values
    array[:, -1] = labels
    headings = [""] * (width - 1) + ["label"]
    samples = ArraySamples(width=width, headings=headings, array=array, positions=lines, unit="line")
    if features > seen:
        samples.notes.append(
            f"its indices, counted from {first}, give {seen:,} features; the other {features - seen:,} "
            "that dimension asks for are 0 in every row"
        )
    return samples


def _entries(words: list[str], line: int) -> dict[int, float]:
    """One row's values, by index."""
    entries = {}
    for word in words:
        pair = _PAIR.fullmatch(word)
        if pair is None:
            raise InputError(f"expected index:value, got {word[:40]!r}", key=f"line {line}")
        if int(pair[1]) in entries:
            raise InputError(f"gives the index {pair[1]} twice", key=f"line {line}")
        entries[int(pair[1])] = _number(pair[2], f"a number for the index {pair[1]}", line)
    return entries


def _number(word: str, wanted: str, line: int) -> float:
    number = plain_number(word)
    if number is None:
        raise InputError(f"expected {wanted}, got {word[:40]!r}", key=f"line {line}")
    return number
