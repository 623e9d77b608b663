import io

import numpy as np
import pytest

from byzopt.core.errors import InputError
from byzopt.objectives.samples import read_samples

CLEAN = "u,v,y\n1.5,-2,0.25\n3,4.75,1e-3\n"
NUMBERS = [[1.5, -2, 0.25], [3, 4.75, 1e-3]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, encoding=None, header=None):
        path = tmp_path / "samples"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        samples = read_samples(path, encoding, header)
        return samples.numbers(list(range(samples.width))).tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.partition("\n")[2],
        GERMAN,
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "Measurements;;\n;;\n" + GERMAN.replace("\n", "\n;;\n"),
        'u,v,y\n"1,5",-2,"0,25"\n3,"4,75",1e-3\n',
        "# " + CLEAN.replace(",", " "),
        npy(np.array(NUMBERS)),
        npy(np.asfortranarray(NUMBERS, dtype=">f8")),
    ],
)
def test_every_way_of_saving_gives_the_same_numbers(read, content):
    assert read(content) == NUMBERS


def test_options_settle_what_the_file_cannot(read):
    assert read(CLEAN.replace("u", "é").encode("cp1252"), encoding="cp1252") == NUMBERS
    assert read(CLEAN.replace("u,v,y", "0,1,2"), header=True) == NUMBERS
    assert read(CLEAN.replace("u,v,y", "0,1,2"), header=False) == [[0, 1, 2], *NUMBERS]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("u,v,y\n", "no rows"),
        (CLEAN + "1,,3\n", "line 4, 'v': a number is missing"),
        (CLEAN + "1,nan,3\n", "line 4, 'v': expected a finite number"),
        (CLEAN + "1,2\n", "line 4: has 2 cells, but line 1 has 3"),
        (CLEAN + "1,5,2,3\n", "a number with a comma in it"),
        (CLEAN + "#DIV/0!,2,3\n", "line 4, 'u': holds the spreadsheet's error #DIV/0!"),
        (CLEAN + "###,2,3\n", "line 4: holds the spreadsheet's error ###"),
        ("NA,2,3\n4,5,6\n", "line 1, column 1: expected a number, got 'NA'"),
        ("1O,2,3\n4,5,6\n", "line 1: cannot tell whether this row"),
        (CLEAN.replace("u,v,y", "0,1,2"), "set header to true or false"),
        (CLEAN.replace("u", "é").encode("cp1252"), "name its encoding"),
        (b"PK\x03\x04", "is a workbook"),
        (npy(np.array([[{}]], dtype=object)), "Python objects, which are never loaded"),
        (npy(np.array(NUMBERS))[:-4], "is damaged"),
        (npy(np.zeros(3)), r"got shape \(3,\)"),
        (npy(np.zeros((2, 2), dtype=complex)), "real numbers"),
        (npy(np.array([[1, 2], [np.inf, 3]])), "row 2, column 1: expected a finite number"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
