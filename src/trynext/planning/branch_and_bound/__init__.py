"""The exact plan without a table of all histories, for plain searches that are too large for one.

Each state that has been met holds a lower bound on W(h) = P(h)·V(h). It starts at 0 where the rule allows a stop, which
is exact, and otherwise at P(h) times the cheapest trial, or at a table of bounds in single precision
(`lower_bounds.py`). A state's bound is raised to the least, over its treatments, of the trial's cost and the bounds
after it, so it stays a lower bound. The search always goes on under the treatment with the least bound, and only until
that bound passes the runner-up's.

A state is solved once the treatment with the least bound has only solved states after it, and so has every treatment
whose bound ties with it. Every other treatment then costs more than that even by its lower bound, which proves that the
states behind it may be skipped.
"""
