"""Models of a subject's outcomes. A `FittedModel` gives a `Belief` for each profile of covariates.

A subject has covariates x, and a potential outcome Y(a) under each of k treatments a: one of m ordered levels, or a
measurement. Higher is better. A *history* h holds the outcomes of those that were tried. A belief is

    P(Y(1), ..., Y(k) | x),    or only    P(Y(a) | x, h),

learned from subjects for whom most outcomes are missing. Those may be ignored, as long as each trial was chosen from x
and the earlier results alone (Håkansson, Lindblom, Gottesman and Johansson, NeurIPS 2020, Theorem 1).

`belief.py` has the interface. `levels.py` fills it for levels, from a `Mixture` or from one step at a time
(`stepwise.py`), and can list all histories (`lattice.py`). `sampled.py` fills it for measurements, from draws.
`latent/` and `measured/` are the default models of the two, and `paper/` has the paper's.
"""
