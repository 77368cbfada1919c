"""Simulators, the MIMIC cohort and the experiments of the paper."""
