"""The default model: hidden classes of subjects, averaged over the posterior.

    P(y | x) = Σ_c w_c(x) Π_a θ_c,a(y_a | x)
    w_c(x) ∝ π_c Π_j gate_j(x_j, c)
    θ_c,a(y | x) ∝ θ_c,a(y) Π_j direct_j(x_j, a, y)

Every factor has a Gamma prior, which an auxiliary Gamma variable for each normalising sum makes conjugate.
`classes.py` draws the subjects' classes, `effects.py` the covariates' factors, and `prior.py` θ, π and their priors.
"""
