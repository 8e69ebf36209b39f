"""Restarted SLSQP, the peer that `bbob`, `applied` and `constrained` share."""

import numpy as np

OPTIONS = {"ftol": 1e-10, "maxiter": 200}  # scipy's 1e-6 and 100 would stop it short of the last targets


def restarted_slsqp(fun, bounds, seed, constraints=()):
    """Run SLSQP from one uniform point after another, until `fun` raises."""
    from scipy.optimize import minimize

    rng = np.random.default_rng(seed)
    while True:
        start = rng.uniform(*np.transpose(bounds))
        minimize(fun, start, method="SLSQP", bounds=bounds, constraints=constraints, options=OPTIONS)
