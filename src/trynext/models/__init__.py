"""Models of P(outcome | covariates, history)."""
