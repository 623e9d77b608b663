"""Check the installed byzopt, on any system: it has its kernels, and they give the same bits as NumPy."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import byzopt
from byzopt import kernels
from byzopt.scenario.tables import DEMO

RULES = ("hull", "mean", "trimmed-mean", "geometric-median", "centerpoint", "krum", "clipped-gossip")
# Replay with the kernels hidden, and so in NumPy.
REPLAY = """
import sys
sys.modules["byzopt.kernels._native"] = None
import byzopt, byzopt.kernels
assert not byzopt.kernels.AVAILABLE
differing = [folder for folder in sys.argv[1:] if not byzopt.replay(folder).identical]
sys.exit(f"The kernels and NumPy differ in {differing}" if differing else 0)
"""

if not kernels.AVAILABLE:
    sys.exit("The wheel has no kernels.")
demo = tomllib.loads(DEMO.read_text(encoding="utf-8")) | {"ticks": 40}
with tempfile.TemporaryDirectory() as scratch:
    folders = [byzopt.run(demo | {"rule": rule}, "inline", Path(scratch, rule)).folder for rule in RULES]
    if sys.platform != "win32":
        folders.append(byzopt.run(demo, "process", Path(scratch, "process")).folder)
    subprocess.run([sys.executable, "-P", "-c", REPLAY, *folders], check=True)
print(f"{Path(byzopt.__file__).parent}: the kernels give NumPy's bits in {len(folders)} runs.")
