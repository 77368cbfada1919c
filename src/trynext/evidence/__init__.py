"""What the data support. Advice, planning, `check`, `evaluate` and the report all ask here.

A model gives a chance for anything. The data identify P(Y(a) | x, h) only under *positivity*: some subjects with x and
h must have had a. Where that fails, the chance is *partially identified*. It may lie anywhere from "a fails for all of
them" to "a works for all of them" (Manski, 1990), or within Wilson's interval if there are a few results. So a chance
is `Bounds`: an estimate with a low and a high end. A plan chooses by the low end and stops by the high end.

- `Evidence` is what one cohort shows. `strata.py` sorts its subjects by the practice that they were treated under.
  `panels.py` finds where positivity fails by x, and the treatment is left out. `positivity.py` finds where it fails
  by h, and how far the ends then reach.
- `SubjectEvidence` has the counts and the ranges for one profile, and `intervals.py` adds the sampling error.
- `cautious.py` puts a belief at both ends, and `missingness.py` does so for the outcomes that an evaluation fills in.
- `population.py` is whom the subjects stand for, and `practice.py` what was done for them.
- `recency.py` thins dated subjects to those who stand for the present.
- `relatives.py` finds who stands in for a rare or unseen category, where rules give it a group.
- `wording.py` puts all this in words.

Wherever subjects are counted, a group counts once.
"""
