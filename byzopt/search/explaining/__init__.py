"""Why a run did not converge. Runs repeat exactly, so each cause is tested by running again without it.

api.py          `explain`: from a stored run to an `Explanation`
answer.py       what it returns, and its sentences
case.py         the stored scenario, and the same with some `ScenarioChange`s
candidates.py   the changes worth trying: to the rule, the step, the deadline, the objectives and so on
experiments.py  run a changed scenario, and grade it beside the unchanged one
loss_gap.py     what stands in for the distance to X*, where X* is unknown
inquiry.py      which tests are made, and in what order
ranking.py      which of several causes comes first
"""
