"""Algorithms: what an honest agent keeps, what it sends, and how it updates."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias, cast

from byzopt.algorithms.running.agent_view import AgentView as AgentView
from byzopt.algorithms.running.states import Sends, StateLayout
from byzopt.core.arrays import Array
from byzopt.core.kinds import Kind

# Arrays and numbers by name. "x" and each vector that is sent have shape (d,).
State: TypeAlias = dict[str, Any]
# For each vector that is sent, a row from each of `agent.neighbours`.
Heard: TypeAlias = Mapping[str, Array]


class Algorithm(Kind):
    """One agent's update. Each agent has its own instance, unless it is `batched`.

    All that is carried from tick to tick belongs in the state, and not in the instance: byzopt stores the
    state, and hands it to whichever process takes the agent's place. Only `state["x"]` is scored.
    """

    family = "algorithm"
    home = __name__
    default_kind = "subgradient"

    # The entries of the state that every out-neighbour is sent each tick. `setup` may choose them.
    # Each has length d. Or it gives each part's length, as in {"u": "d", "w": 1}.
    # An annotation would make this a parameter.
    sends = cast(Sends, ("x",))
    # False where `agent.mix` is never called, so that the scenario's rule is neither checked nor prepared.
    uses_rule: ClassVar[bool] = True
    # Whether an update depends on anything from earlier ticks but the state.
    remembers: ClassVar[bool] = False
    # Whether its methods take many agents at once. Every array then has a leading axis of agents.
    batched: ClassVar[bool] = False
    # In a batch, these entries of the state stand for dicts by neighbour: they have a row for each of
    # `agent.neighbours`, who then include those that `missing = "drop"` would leave out. The rows follow
    # their neighbours when the graph changes. A newcomer's is the one that `start` would give it then.
    per_neighbour: ClassVar[tuple[str, ...]] = ()
    # Whether the inline engine may record a built-in `update` once, and repeat it in C. See its `tracing.py`.
    _byzopt_is_traceable: ClassVar[bool] = False

    def start(self, agent: AgentView, x: Array) -> State:
        """The first state, from the starting point `x`. It is called again only after a fresh restart."""
        return {"x": x}

    def update(self, agent: AgentView, state: State, heard: Heard) -> State:
        """The next state. The arrays given are copies, and may be changed.

        `heard[name]` has shape (m, d), with a row for each of `agent.neighbours`. A message comes whole or
        not at all. For one that did not come, the rows are the agent's own vectors, or with
        `missing = "drop"` its sender is not among the neighbours in this tick.
        """
        raise NotImplementedError(f"{type(self).__name__} must define update(agent, state, heard)")

    def send(self, agent: AgentView, state: State, receiver: Any) -> Any:
        """The message for one of `agent.receivers`, as a part for each name in `sends`. None sends nothing.

        By default it is the state's entries of those names. It may be called again for the same message, so
        it must change nothing.

        A batch makes all its messages in one call, and `receiver` is all of `agent.receivers`. A part is
        (agents, length), or (agents, receivers, length) if it differs between them. Here the `per_neighbour`
        entries have a row for each receiver, which is zero for one that is no in-neighbour. To send only some
        messages, return the parts and a boolean array of shape (agents, receivers).
        """
        return state

    def _byzopt_layout(self, dimension: int, *, compressed: bool) -> StateLayout:
        addressed = compressed or type(self).send is not Algorithm.send
        return StateLayout(dimension, self.sends, addressed=addressed)

    def needs(self, dimension: int, beta: int) -> int:
        """The fewest in-neighbours that it can use, apart from its rule's needs. Fewer bring a warning."""
        return 0

    def close(self) -> None:
        """Release whatever the instance holds. It is not called in a process that is killed."""
