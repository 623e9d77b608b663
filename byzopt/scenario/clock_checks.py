"""Refuse clocks that cannot run, and tell whether they amount to lockstep."""

from byzopt.core.errors import InputError
from byzopt.faults.links import Bandwidth
from byzopt.scenario.checked import Scenario

# The most updates in a run, and of one agent in one tick.
MAX_UPDATES, MAX_IN_A_TICK = 10**8, 500


def check_clocks(scenario: Scenario) -> None:
    """Raise InputError for what cannot run on the agents' own clocks."""
    if not scenario.is_timed:
        return
    network, why = scenario.network, "[clock]" if scenario.has_clocks else "a shared bandwidth"
    if network.realtime:
        raise InputError(f"cannot be used with {why}", key="network.realtime")
    if network.max_age and scenario.has_clocks:
        raise InputError("is for lockstep. With [clock], use its expiry", key="network.max_age")
    total = 0.0
    for name in scenario.names:
        timing = scenario.timing(name)
        total += (rate := network.deadline / timing.interval) * scenario.ticks
        if rate > MAX_IN_A_TICK:
            cause = (
                f"agent {name!r} would update {rate:,.0f} times in a tick, and the limit is {MAX_IN_A_TICK}"
            )
            raise InputError(f"{cause}. Lengthen the period, or shorten network.deadline", key="clock.period")
        if timing.expiry is not None and timing.accept != "newest":
            raise InputError(
                f'applies only to accept = "newest", not to "{timing.accept}"', key="clock.expiry"
            )
    if total > MAX_UPDATES:
        raise InputError(
            f"the run would have {total:,.0f} updates, and the limit is {MAX_UPDATES:,}", key="clock"
        )


def amounts_to_lockstep(scenario: Scenario) -> bool:
    """Whether every agent updates once a tick, on the values that lockstep would give it."""
    if not scenario.is_timed:
        return True
    if any(isinstance(fault, Bandwidth) and fault.shared for fault in scenario.faults):
        return False
    deadline = scenario.network.deadline
    # Under `newest`, an older value stands in wherever one is missing, as it is when a liar keeps silent.
    return all(
        each[:] == (deadline, 0, 0, 0, "round", None) for each in map(scenario.timing, scenario.names)
    ) or (
        not (scenario.faults or scenario.liars)
        and all(
            each[:] == (deadline, 0, 0, 0, "newest", None) for each in map(scenario.timing, scenario.names)
        )
    )
