import shutil
import subprocess

import pytest

from tests.deploy.testbed import DockerTestbed


@pytest.fixture(scope="session")
def testbed():
    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True).returncode:
        pytest.fail("no Docker engine answers", pytrace=False)
    with DockerTestbed() as made:
        yield made
