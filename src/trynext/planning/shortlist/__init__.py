"""Planning a few treatments ahead, in compiled code, for single treatments at fixed costs under a mixture.

At each step we shortlist the treatments that a greedy search would turn to first, and solve the search exactly as if
the others could come only after all of those. ρ still counts every treatment, so the stop rule is kept exactly. Only
the first choice of that plan is used, and the next step has a shortlist of its own.

Every order of the shortlist ends in the same few histories, so a rough figure for what follows them is enough. A
shortlist of one is `greedy`, and one of all the open treatments is `exact`.
"""
