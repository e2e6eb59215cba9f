"""Many small least-squares problems solved side by side."""

from collections.abc import Callable

import numpy as np

from harness.arrays import Floats, Ints

#: From (problems, parameters) and those problems' numbers, the residuals (problems, n) and the
#: Jacobian (problems, parameters, n).
Residuals = Callable[[Floats, Ints], tuple[Floats, Floats]]

_STUCK = 1e10


def levenberg_marquardt(
    residuals: Residuals, start: Floats, epochs: int, tolerance: float, enough: float = 0.0
) -> Floats:
    """The parameters of each problem after at most `epochs` trial steps.

    A problem stops when its sum of squares is down to `enough`, or has fallen by less than
    `tolerance` of itself over five epochs.
    """
    solved, problems, parameters = start.copy(), np.arange(len(start)), start
    error, jacobian = residuals(parameters, problems)
    cost: Floats = np.vecdot(error, error)
    checked = cost
    damping = 1e-3 * np.vecdot(jacobian, jacobian).max(axis=1) + 1e-12
    active, identity = cost > enough, np.eye(start.shape[1])
    for epoch in range(1, epochs + 1):
        if not active.all():  # Those that have stopped cost nothing more.
            solved[problems] = parameters
            problems = problems[active]
            parameters, error, jacobian, cost, checked, damping = (
                part[active] for part in (parameters, error, jacobian, cost, checked, damping)
            )
            if not len(problems):
                break
        normal = jacobian @ jacobian.mT + damping[:, None, None] * identity
        trial = parameters - np.linalg.solve(normal, jacobian @ error[..., None])[..., 0]
        new_error, new_jacobian = residuals(trial, problems)
        new_cost = np.vecdot(new_error, new_error)
        better = new_cost < cost
        parameters = np.where(better[:, None], trial, parameters)
        np.copyto(error, new_error, where=better[:, None])
        np.copyto(jacobian, new_jacobian, where=better[:, None, None])
        cost = np.where(better, new_cost, cost)
        damping = np.where(better, damping / 3 + 1e-12, np.minimum(damping * 3, _STUCK))
        active = cost > enough
        if epoch % 5 == 0:
            active &= (cost < (1 - tolerance) * checked) | ((cost == checked) & (damping < _STUCK))
            checked = cost
    solved[problems] = parameters
    return solved
