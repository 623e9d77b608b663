"""The inline engine on arrays. `kernels/network` runs many ticks of the whole network in one call.

Its liars and links settle which value each arc delivers, whatever the algorithm. The agents are then updated
in batches, unless their update can be traced, and so fused into the same loop. It gives the bits of
`node/agent.py`.

engine.py       turns the cluster into a compiled network whenever it changes
arrays.py       the nodes and arcs
link_faults.py  the link faults in force
instances.py    the instances of the scenario's kinds: shared where they can be, and else a node's own
updates.py      sorts the agents into batches, and has them start, update and send
tracing.py      records an update as operations for the C
forms.py        the states of a batch, as arrays
outboxes.py     addressed messages
calls.py        all that the C asks of Python
kept_lies.py    lies that are kept from one run to the next
"""
