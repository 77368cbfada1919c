"""Guidelines: tables whose rows say what to give to which subjects, and in what order.

At each step, take the first row that matches what is known, and its first choice that is not yet tried. A blank matches
anything, and an unknown covariate matches only a blank. Stop at the best level, or when the row is spent.
"""
