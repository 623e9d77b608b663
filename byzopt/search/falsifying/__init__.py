"""`falsify`: search for the worst that an adversary can do within a budget.

api.py         `falsify`, and how it shares out the time
adversary.py   what an adversary is, and the scenario that it makes
policies.py    what the liars may say: the built-in attacks, and the leans that CMA-ES tunes
placements.py  who lies, who crashes and which arcs are cut
strategy.py    the stages of the search
plans.py       the stage that plans a lie for each receiver and tick
schedules.py   the search for benign faults, which takes the place of all those stages
evaluator.py   hands out runs, within the allowance, and keeps their results
scoring.py     in a worker: one run's harm, and the judge's verdict on it
survey.py      in a worker: the run with no adversary, and what the structure suggests
proof.py       in a worker: whether the theorem covers every adversary in the budget
findings.py    what has been found so far, and which of it breaks the run
conclusion.py  turns the findings into the answer
answer.py      the result, and its words
"""
