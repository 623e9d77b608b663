"""Gradient tracking as a plug-in, and an attack on its second vector alone."""

import byzopt


class Tracking(byzopt.Algorithm):
    """Step along y, an estimate of the agents' mean gradient."""

    sends = ("x", "y")

    def start(self, agent, x):
        g = agent.gradient(x)
        return {"x": x, "y": g, "g": g}

    def update(self, agent, state, heard):
        x = agent.mix(state["x"], heard["x"]) - agent.step * state["y"]
        g = agent.gradient(x)
        return {"x": x, "y": agent.mix(state["y"], heard["y"]) + g - state["g"], "g": g}


class Lean(byzopt.Attack):
    """Tell the truth about x, and add a little to each receiver's y."""

    by: byzopt.Vector = byzopt.param(0.1, doc="What is added.")

    def lie(self, view, receiver):
        return {"y": view.vectors["y"][receiver] + self.by}
