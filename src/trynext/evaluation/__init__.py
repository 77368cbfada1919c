"""How well a policy does: on other subjects, beside baselines, as a promise, and whether the data suit it at all.

Each figure is the mean over subjects of some f(Y), such as the trials that the policy takes or whether it misses. Where
all outcomes Y are known, `scoring/replay.py` follows the policy through them. Otherwise it is followed through tables
whose gaps are filled in by multiple imputation, from a model that owes nothing to the policy's. `scoring/intervals.py`
corrects that mean by the real results, and gives it an interval.

`comparing/` cross-validates several policies, `certify.py` tests a miss rate, and `checks/` looks at the data alone.
"""
