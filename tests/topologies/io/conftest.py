import pytest

from byzopt import read_graph


@pytest.fixture
def read(tmp_path):
    """Read text, or bytes, as a graph's file."""

    def read(content, name="net.txt", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(path, **options)

    return read
