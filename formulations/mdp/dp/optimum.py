"""What every method of dynamic programming returns."""

from dataclasses import dataclass

from solvers.program import Floats, Integers


@dataclass(frozen=True, eq=False)
class Optimum:
    """Values, and a choice that attains them. Under the average criterion the values are gains, and have a `bias`.

    `error` is a bound on the error of every value, if the method has one.
    """

    values: Floats
    choice: Integers
    iterations: int = 0
    converged: bool = True
    bias: Floats | None = None
    error: float | None = None
