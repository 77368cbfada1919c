"""
Sparing a reserve drug
======================

A quota limits the share of subjects who get a drug. Each point is one policy, replayed on isolates that it has not
seen. The first cuts cost few trials, and the stop rule sets a floor. The isolates are simulated.
"""

import matplotlib.pyplot as plt
from matplotlib.ticker import PercentFormatter

import trynext

hospital = trynext.HospitalWorld()
past, later = (
    trynext.read(
        hospital.panel(1500, seed).to_frame("wide"), covariates=["organism"], treatments=hospital.schema.treatments
    )
    for seed in (0, 1)
)
policy = trynext.SearchPolicy().fit(past)

figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
for planner, label in (("auto", "The policy"), ("ranked", "A fixed list by success rate")):
    limited = [policy.with_settings(planner=planner, quotas={"meropenem": share}) for share in (0.15, 0.3, 0.5, 1)]
    found = [trynext.evaluate(one, later) for one in limited]
    ax.plot([one.use["meropenem"].estimate for one in found], [one.trials.estimate for one in found], "o-", label=label)
ax.set(xlabel="Subjects who get meropenem", ylabel="Trials per subject")
ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
ax.legend()
plt.show()
