"""Check a fault that a user injects, so that a bad one is refused and the run goes on untouched."""

from dataclasses import replace
from pathlib import Path

from byzopt.coordinator.control.server import Request
from byzopt.core.errors import InputError
from byzopt.core.files.store import store
from byzopt.core.kinds import parameters
from byzopt.core.specs import build
from byzopt.faults import Fault
from byzopt.faults.cluster import ClusterChange
from byzopt.faults.links import Bandwidth, LinkFault
from byzopt.runs.folder import SCENARIO
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.data_files import objectives_with_files, read_as_one
from byzopt.scenario.dry_run import dry_run
from byzopt.scenario.schema import joiners
from byzopt.scenario.size import check_injected
from byzopt.scenario.tables import read_table


def check(request: Request, cluster: ClusterState, tick: int, folder: Path) -> tuple[Fault, list[str]]:
    """The fault that a request asks for, and the warnings that it gives rise to."""
    scenario = cluster.scenario
    check_injected(request.fault)
    for place, content in request.files.items():
        store(folder, place, content)
    spec = {"at": tick, **request.fault}
    names = [*(scenario.context.nodes or ()), *cluster.numbers, *joiners([spec])]
    names += [name for fault in cluster.faults if fault.kind == "join" and (name := vars(fault)["node"])]
    context = replace(scenario.context, nodes=dict.fromkeys(names), folder=folder, plugins=True)
    if objectives_with_files({"fault": [spec]})[1]:
        stored = read_table(folder / SCENARIO)[0]
        spec = read_as_one({**stored, "fault": [spec]}, context)[0]["fault"][0]
    fault = build(Fault, spec, context)
    if not tick <= fault.at < scenario.ticks:
        raise InputError(
            f"must lie between now, tick {tick}, and the last tick, {scenario.ticks - 1}", key="at"
        )
    if request.ticks:
        if "until" not in parameters(type(fault)):
            raise InputError(f"{fault.kind} cannot be given a duration")
        fault = build(Fault, {**spec, "until": fault.at + request.ticks}, context)
    if fault.at == tick:
        if isinstance(fault, ClusterChange) and (objection := fault.objection(cluster)):
            raise InputError(objection)
        if isinstance(fault, LinkFault) and not any(cluster.covered_by(fault)):
            raise InputError(f"this {fault.kind} covers no arc of the graph")
    if isinstance(fault, Bandwidth) and fault.shared and not scenario.is_timed:
        raise InputError('needs a run that began with one, or with [clock] accept = "round"', key="shared")
    known = dry_run(replace(scenario, faults=cluster.faults))
    try:
        warnings = dry_run(replace(scenario, faults=[*cluster.faults, fault]))
    except InputError as error:
        key = error.key.removeprefix(f"fault[{len(cluster.faults)}]").lstrip(".")
        raise InputError(error.cause, key=key, file=error.file) from None
    return fault, [warning for warning in warnings if warning not in known]
