"""Searching on measurements. A history is a row of floats, oriented so that higher is better, with NaN for untried.

There are too many histories to list, so the plans think one trial ahead, and their totals are estimates.
"""
