"""An attack on learning that poisons the liar's own data."""

from byzopt.attacks import Lie, View
from byzopt.attacks.impostors import Impostor
from byzopt.core.kinds import Context
from byzopt.objectives import Objective
from byzopt.objectives.classification import Labelled


class LabelFlip(Impostor):
    """Run the honest algorithm on the liar's own rows, with every label flipped.

    Of C classes in order, the y-th becomes the (C − 1 − y)-th, counting from 0. With two classes they
    change places. Only `softmax`, `logistic` and `hinge` have labels. With any other objective, the
    liar is as good as honest, and the scenario gets a warning.
    """

    kind = "label-flip"

    def setup(self, context: Context) -> None:
        super().setup(context)
        self._flipped: Objective | None = None

    def _objective(self, view: View) -> Objective:
        if self._flipped is None:
            own = view.objectives[view.me]
            self._flipped = own.flipped() if isinstance(own, Labelled) else own
        return self._flipped

    def lie(self, view: View, receiver: str) -> Lie:
        return self._state
