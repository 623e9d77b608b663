"""The inline engine on arrays: `kernels/network` runs many ticks of the whole network in one call.

`node/agent.py` stays the definition, and this gives the same bits. It applies only where every agent runs the
plain default. Within such a run, each rule, objective, step, attack and link fault is compiled if
`node/kernel_plans.py` or the rule's kernel knows it exactly, and is otherwise called in Python, through
`calls.py`.
"""
