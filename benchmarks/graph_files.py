"""CPU time and peak memory to read, or refuse, a large graph in each format. Linux only.

python benchmarks/graph_files.py              2.1 million arcs, which are refused
python benchmarks/graph_files.py --degree 8   800,000 arcs, which are read
"""

import argparse
import gzip
import io
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

READ = """
import re, sys, time
import byzopt
try:
    outcome = f"{byzopt.read_graph(sys.argv[1]).number_of_edges():,} arcs"
except byzopt.InputError as error:
    outcome = error.cause
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024
print(f"{time.process_time():5.1f} s {peak:5} MB  {outcome[:60]}")
"""


def files(n: int, degree: int) -> Iterator[tuple[str, bytes]]:
    """A circulant graph of n × degree arcs, under each file name."""
    senders = np.repeat(np.arange(n), degree)
    receivers = (senders + np.tile(np.arange(1, degree + 1), n)) % n

    def nodes(form: str, first: int = 0) -> str:
        return "".join(map(form.format, range(first, n + first)))

    def arcs(form: str, first: int = 0) -> str:
        return "".join(map(form.format, (senders + first).tolist(), (receivers + first).tolist()))

    def saved(save: object, *content: object) -> bytes:
        stream = io.BytesIO()
        save(stream, *content)  # type: ignore[operator]
        return stream.getvalue()

    plain = arcs("{} {}\n").encode()
    yield "g.txt", plain
    yield "g.txt.gz", gzip.compress(plain, 1)
    yield "g.csv", ("source,target,weight\n" + arcs("n{},n{},0.5\n")).encode()
    rows = np.column_stack([np.arange(n), receivers.reshape(n, degree)]).tolist()
    yield "g.adjlist", "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()
    yield "g.lgl", "".join("# " + "\n".join(map(str, row)) + "\n" for row in rows).encode()
    banner = f"%%MatrixMarket matrix coordinate pattern general\n{n} {n} {len(senders)}\n"
    yield "g.mtx", (banner + arcs("{} {}\n", 1)).encode()
    yield "g.net", (f"*Vertices {n}\n*Arcs\n" + arcs("{} {}\n", 1)).encode()
    yield "g.dot", ("digraph {\n" + arcs("{} -> {};\n") + "}").encode()
    listed = nodes("node [ id {} ]\n") + arcs("edge [ source {} target {} ]\n")
    yield "g.gml", f"graph [ directed 1\n{listed}]".encode()
    listed = nodes('<node id="{}"/>\n') + arcs('<edge source="{}" target="{}"/>\n')
    yield "g.graphml", f'<graphml><graph edgedefault="directed">{listed}</graph></graphml>'.encode()
    yield "g.gexf", f'<gexf><graph defaultedgetype="directed">{listed}</graph></gexf>'.encode()
    ids, listed = nodes('{{"id": "{}"}}, ')[:-2], arcs('{{"source": "{}", "target": "{}"}}, ')[:-2]
    yield "g.json", f'{{"directed": true, "nodes": [{ids}], "links": [{listed}]}}'.encode()
    matrix = scipy.sparse.csr_array((np.ones(len(senders)), (senders, receivers)))
    yield "g.npy", saved(np.save, np.column_stack([senders, receivers]))
    yield "g.npz", saved(scipy.sparse.save_npz, matrix)
    yield "g.mat", saved(scipy.io.savemat, {"A": matrix})
    size = int(len(senders) ** 0.5) + 1
    yield "dense.csv", (",".join("1" * size) + "\n").encode() * size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=100_000)
    parser.add_argument("--degree", type=int, default=21)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files(arguments.nodes, arguments.degree):
            path = Path(folder, name)
            path.write_bytes(content)
            print(f"{name:10} {len(content) / 2**20:4.0f} MB  ", end="", flush=True)
            subprocess.run([sys.executable, "-c", READ, path], check=True)
            path.unlink()


if __name__ == "__main__":
    main()
