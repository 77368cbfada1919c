"""What a cohort supports, with no model of outcomes: one notion for advice, `check`, `evaluate` and the report.

`strata.py` sorts subjects by the practice that they were treated under.
`panels.py` learns which treatments are off the panel of a category, and `blind_spots.py` where earlier results kept a
treatment from being tried. `support.py` joins them and counts support in groups, and `wording.py` puts it in words.
"""
