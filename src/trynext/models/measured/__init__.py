"""The default model of measurements. All values are oriented here, so that higher is better.

It is a weighted set of *experts*. Given a subject's covariates and results, each gives weighted draws of all outcomes.

- `warp` maps measurements to a latent scale on which they are closer to normal. A tied value is an interval there,
  and `point_masses` finds the ties that belong to one treatment.
- `classes` is an expert: a mixture of factor models with heavy tails, whose posterior `chain` samples.
- `neighbours` is an expert: the training subjects who are most alike, shifted to this subject's results.
- `stacking` weights the experts by how well they predict held-out subjects, and `fit` runs these steps.
- `belief` turns the draws into expected improvements, quantiles and ρ, and `model` is what a policy holds.
"""
