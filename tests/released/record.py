"""Write tests/fixtures/release-0.1.0. It must run on that release's code, commit 1280f0f:

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/released/record.py
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

import scenarios
import surface
from byzopt.view.server import Dashboard

import byzopt


def write(name, content):
    text = json.dumps(content, indent=0, sort_keys=True, ensure_ascii=False)
    (scenarios.FIXTURES / name).write_text(text + "\n", encoding="utf-8")


def record_run(name, scenario, injections, ending):
    with byzopt.start(scenario, "inline", f"{name}-{ending}", paused=True) as live:
        live.step(2)
        for fault in injections:
            live.inject(fault["kind"], **{key: value for key, value in fault.items() if key != "kind"})
        if ending == "stopped":
            live.step(scenarios.STOP_AT - 2)
            run = live.stop()
        else:
            live.proceed()
            run = live.wait()
    kept = scenarios.FIXTURES / "runs" / run.folder.name
    shutil.rmtree(kept, ignore_errors=True)
    shutil.copytree(run.folder, kept)


with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    shutil.copytree(scenarios.FIXTURES / "inputs", "inputs")
    parts = {
        "names": surface.names(),
        "commands": surface.commands(),
        "kinds": surface.kinds(),
        "results": surface.results(Path(scratch)),
        "routes": surface.routes(Path(scratch), Dashboard),
    }
    write("surface.json", parts)
    for name, (scenario, injections) in scenarios.stored_runs(Path("inputs")).items():
        for ending in ("stopped", "finished"):
            record_run(name, scenario, injections, ending)
    outcomes = {name: scenarios.outcome(case) for name, case in scenarios.one_of_each_kind().items()}
    write("outcomes.json", {"arithmetic": scenarios.arithmetic(), "outcomes": outcomes})

    from byzopt.deploy.keys import issue_in

    issue_in(scenarios.FIXTURES / "keys", ["node-0", "spare-1"])
