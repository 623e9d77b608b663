"""Attack each of an algorithm's vectors in its own way."""

from collections.abc import Sequence

from byzopt.attacks import Attack, Lie, View
from byzopt.core.errors import InputError, at_key, suggest
from byzopt.core.kinds import Context, param, parameters


class PerVector(Attack):
    """Run a different attack on each vector that the algorithm sends, and tell the truth about the rest.

    The truth is what the liar would send had it gone on running the algorithm. A message comes whole or not
    at all, so silence or raw bytes from one of the attacks stand for all of it.
    """

    kind = "per-vector"
    remembers = True
    attacks: dict[str, Attack] = param({"x": "equivocate"}, doc="An attack for each vector to lie about.")

    def setup(self, context: Context) -> None:
        for name, attack in self.attacks.items():
            for key, parameter in parameters(Attack).items():
                if getattr(attack, key) != parameter.default:
                    cause = f"applies to the whole liar; give {key} beside `attacks`"
                    raise InputError(cause, key=f'attacks."{name}".{key}')

    def check_names(self, sends: Sequence[str]) -> None:
        """Refuse an attack on a vector that is not sent, which would quietly do nothing."""
        for name in self.attacks:
            if name not in sends:
                with at_key("attacks"):
                    raise InputError(f"the algorithm sends no {name!r}; {suggest(name, sends)}")

    def observe(self, view: View) -> None:
        self.check_names(view.sends)
        if view.vector in self.attacks:
            self.attacks[view.vector].observe(view)
        else:
            self._truth = view.truth()[view.vector]

    def lie(self, view: View, receiver: str) -> Lie:
        return self.attacks[view.vector].lie(view, receiver) if view.vector in self.attacks else self._truth
