"""The one judge. Every command takes its answer on a run from the `Verdict` that is made here.

curves.py          the errors at sampled ticks
extrapolation.py   the limit of a curve, with its uncertainty
forecast.py        where one curve is heading
settings.py        the step, the changes and the proof of a run's scenario
verdict.py         what was measured, and the outcome of agreement and distance together
ending.py          what was measured at the last tick, in sentences
stored.py          the curves and the verdict of a run's log
wording.py         the forecast and `[expect]` in sentences
"""

from byzopt.runs.judging.curves import MAX_TICKS, Curves, sample_ticks
from byzopt.runs.judging.forecast import Outcome
from byzopt.runs.judging.settings import last_change
from byzopt.runs.judging.verdict import Verdict

__all__ = ["MAX_TICKS", "Curves", "Outcome", "Verdict", "last_change", "sample_ticks"]
