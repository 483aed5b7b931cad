"""Solve `x = b + discount * matrix @ x`, the one linear system behind values and occupancies."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from formulations import tolerances
from solvers.errors import SolverError
from solvers.program import Floats

# Up to this size a factorisation is cheap even if it fills in completely.
_DIRECT_SIZE = 600
_KRYLOV_STEPS = 150
_KRYLOV_ROUNDS = 3
_KRYLOV_REDUCTION = 1e-9  # of the residual, in each round


def fixed_point(matrix: sparse.sparray, b: Floats, discount: float = 1.0, guess: Floats | None = None) -> Floats:
    """The solution, to rounding error.

    Krylov steps are quick on chains that mix well, which are those whose LU factors fill in. Chains that
    mix slowly are narrow, and factorise cheaply. So a large system tries the first, then the second.
    """
    size = len(b)
    if not b.any():
        return np.zeros(size)
    if size > _DIRECT_SIZE:
        operator = linalg.LinearOperator((size, size), lambda x: x - discount * (matrix @ x), dtype=float)
        x = np.zeros(size) if guess is None else guess
        for _ in range(_KRYLOV_ROUNDS):
            residual = b - operator @ x
            error = np.abs(residual).max()
            if error <= tolerances.ROUNDING * np.abs(x).max():
                return x
            with np.errstate(all="ignore"):  # a breakdown shows in the next residual
                step, _ = linalg.bicgstab(operator, residual / error, rtol=_KRYLOV_REDUCTION, maxiter=_KRYLOV_STEPS)
            if not np.isfinite(step).all():
                break
            x = x + error * step
    system = sparse.csc_array(sparse.eye_array(size) - discount * matrix)
    try:
        factors = linalg.splu(system)
    except RuntimeError:
        raise SolverError(
            "A policy's equations are singular in double precision: some probability is too small to tell from 0. "
            "Round it to 0, or use a discount below 1."
        ) from None
    x = factors.solve(b)
    return np.asarray(x + factors.solve(b - system @ x))
