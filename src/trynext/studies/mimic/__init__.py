"""The paper's antibiotics cohort, built from the CSV files of MIMIC-III or MIMIC-IV."""

from trynext.studies.mimic.build import build_cohort
from trynext.studies.mimic.result import MimicCohort

__all__ = ["MimicCohort", "build_cohort"]
