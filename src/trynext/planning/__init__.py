"""What to try next, and when to stop. Arrays only.

After a history h, let μ(h) be the best outcome so far. The chance that something untried is better is

    ρ(h) = P(max over untried, allowed a of Y(a) > μ(h) + ε | x, h).

A search may stop once ρ(h) ≤ δ/α, but never before the first trial. α allows for hidden confounding. Among the plans
that keep to this, we want the least expected cost:

    V(h) = 0 where a stop is allowed, and else min over actions a of price(h, a) + E[V(h + (a, Y(a)))].

This is the problem of Håkansson, Lindblom, Gottesman and Johansson (NeurIPS 2020). We add combinations as actions, a
cap and a budget, at which a miss has a price, and a price on the first use of a reserved group. That price is a
quota's Lagrange multiplier.

- `Search` is one subject's problem, and a `Plan` chooses for a batch of its histories. `planners.py` picks the plan.
- `exact.py` solves V by dynamic programming, and `branch_and_bound/` does so without the whole table.
- `lookahead.py` improves on `greedy.py` by rollouts, and `shortlist/` solves V for the most promising treatments.
- `penalty.py` trades outcomes against costs in place of δ, and `baselines.py` has the fixed lists.
- `preference.py` and `opening.py` amend a plan: for a preferred treatment, and for a first choice that is made apart.
- `simulation.py` follows a plan through rows of outcomes, and `expectation.py` sums over all results of each trial.
"""
