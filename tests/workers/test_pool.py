import time
from functools import partial

import psutil
import pytest

from byzopt import InputError
from byzopt.scenario.schema import load_scenario
from byzopt.workers import pool as pool_module
from byzopt.workers.jobs import JobError, Variant
from byzopt.workers.pool import Pool
from tests.scenarios import scenario
from tests.workers.functions import die, fail, hang_if, process


def test_a_worker_reads_the_shared_scenario_once_and_a_deadline_ends_it(tmp_path, monkeypatch):
    # As for a large scenario, which a worker is sent only when it asks.
    monkeypatch.setattr(pool_module, "_SMALL_BYTES", 0)
    with Pool(load_scenario(scenario(ticks=5)), workers=1) as pool:
        pid, shared, ticks = pool.submit(process).result()
        assert pool.submit(process).result() == (pid, shared, ticks) and ticks == 5
        assert pool.submit(process, Variant(scenario(), tmp_path, [("ticks", 9)])).result()[::2] == (pid, 9)
        with pytest.raises(InputError, match="ticks: expected"):
            pool.submit(process, Variant(scenario(), tmp_path, [("ticks", -1)])).result()
        assert pool.submit(partial(hang_if, False)).result() == pid
        # The job that waits behind the hung one is never begun.
        deadline = time.monotonic() + 0.3
        jobs = [pool.submit(partial(hang_if, hangs), deadline=deadline) for hangs in (True, False)]
        assert all(isinstance(job.exception(), TimeoutError) for job in jobs)
        assert not psutil.pid_exists(pid)


@pytest.mark.slow
def test_a_job_that_fails_leaves_the_pool_working():
    with Pool(load_scenario(scenario()), workers=1) as pool:
        for job, status, cause in [(fail, "raised", "ValueError: no luck"), (die, "killed", "code 7")]:
            with pytest.raises(JobError, match=cause) as caught:
                pool.submit(job).result()
            assert caught.value.status == status
        pid = pool.submit(partial(hang_if, False)).result()
        pool.submit(partial(hang_if, True))
    assert not psutil.pid_exists(pid)
