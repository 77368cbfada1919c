"""Files and frames in, a Cohort out. Names become integers here."""
