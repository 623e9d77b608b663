"""The paths in the coordinator's pod, which its manifest and its programs must agree on."""

from pathlib import Path

from byzopt.deploy.container import RUNS

# The one run, on the volume.
RUN = f"{RUNS}/current"
# The parts of the coordinator's key, which may be too large for one Secret, and the file that they make.
KEY_PARTS = Path("/key")
KEY = Path("/tmp/coordinator.key")
# It exists while no coordinator is running or about to. Removing it starts one.
IDLE = Path("/tmp/idle")
# In the image, relative to the working folder: the digest of all that `byzopt compose` put there.
DIGEST = "scenario/digest"
