"""Catch the two sums that NumPy does silently otherwise than Python: whole numbers that overflow, and flags added."""

from typing import Any

import numpy as np

_GROWING = (np.add, np.subtract, np.multiply, np.power, np.square)
_FLAGS = (
    "it adds two flags that are both true, and for NumPy that makes True, not 2. "
    "To count them, write 1 * x + y. For 'or', write x | y."
)
_OVERFLOW = "a whole number in it overflows. Work in decimals: write 10.0 ** x for 10 ** x."


class Slip(Exception):
    """It is in one `row` of an array of this `length`."""

    def __init__(self, words: str, wrong: np.ndarray) -> None:
        super().__init__(words)
        self.row = int(wrong.argmax())
        self.length = wrong.size


class Watched(np.ndarray):
    """An array whose sums are done again in decimals, as are those of every array that is worked out from it."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(given) if isinstance(given, Watched) else given for given in inputs]
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        whole = method == "__call__" and ufunc in _GROWING and all(np.asarray(x).dtype.kind in "biu" for x in plain)
        in_decimals = ufunc(*(np.asarray(given, float) for given in plain)) if whole else None
        result = getattr(ufunc, method)(*plain, **options)
        if in_decimals is not None and (wrong := ~np.isclose(result, in_decimals)).any():
            raise Slip(_FLAGS if result.dtype == bool else _OVERFLOW, wrong)
        return result.view(Watched) if isinstance(result, np.ndarray) else result
