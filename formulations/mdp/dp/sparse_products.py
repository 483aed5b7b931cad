"""Products of one sparse matrix with many vectors, on every core that is free."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers

Product = Callable[[Floats], Floats]

# Handing a slice to another thread takes about as long as multiplying a third of this many entries.
_ENTRIES_PER_THREAD = 200_000
_MOST_THREADS = 8
_LARGEST_PATCH = 0.08


def threaded(matrix: sparse.csr_array) -> Product:
    """SciPy releases the interpreter's lock while it multiplies, so slices of rows run side by side."""
    count = min(_threads(), matrix.nnz // _ENTRIES_PER_THREAD)
    if count < 2:
        return matrix.__matmul__  # type: ignore[no-any-return]
    first, *others = (_rows(matrix, *ends) for ends in pairwise(np.linspace(0, matrix.shape[0], count + 1, dtype=int)))

    def product(vector: Floats) -> Floats:
        pending = [_pool().submit(part.__matmul__, vector) for part in others]
        return np.concatenate([first @ vector, *(future.result() for future in pending)])

    return product


def shared(matrix: sparse.csr_array) -> Product:
    """Multiply each distinct row once. Many actions lead to the same place, and so have the same row."""
    product = threaded(matrix)
    random = np.random.default_rng(0)
    group, distinct = pd.factorize(product(random.random(matrix.shape[1])))
    if 2 * len(distinct) > len(group):
        return product
    members = np.empty(len(distinct), dtype=np.intp)
    members[group] = np.arange(len(group))
    reduced = threaded(matrix[members])
    probe = random.random(matrix.shape[1])
    if not np.array_equal(reduced(probe)[group], product(probe)):  # two different rows met by chance
        return product
    return lambda vector: reduced(vector).take(group)


class Chains:
    """Products with the chains of successive choices. Copying rows is slow, so a similar choice gets a patch."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._base: tuple[Integers, Product] | None = None

    def of(self, choice: Integers) -> Product:
        changed = np.arange(len(choice)) if self._base is None else np.flatnonzero(choice != self._base[0])
        if self._base is None or len(changed) > _LARGEST_PATCH * len(choice):
            self._base = (choice, threaded(self._stage.successors(choice)))
            changed = changed[:0]
        base = self._base[1]
        if not changed.size:
            return base
        patch = self._stage.successors(choice[changed])

        def product(vector: Floats) -> Floats:
            result = base(vector)
            result[changed] = patch @ vector
            return result

        return product


def _rows(matrix: sparse.csr_array, first: int, last: int) -> sparse.csr_array:
    """A view, where slicing would copy."""
    part = sparse.csr_array((last - first, matrix.shape[1]))
    entries = slice(matrix.indptr[first], matrix.indptr[last])
    part.data, part.indices = matrix.data[entries], matrix.indices[entries]
    part.indptr = matrix.indptr[first : last + 1] - matrix.indptr[first]
    return part


def _threads() -> int:
    """OMP_NUM_THREADS is the usual way to ask numerical libraries for fewer."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(int(asked) if asked.isdigit() else cores, cores, _MOST_THREADS)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS - 1, "optmodels")


if hasattr(os, "register_at_fork"):  # a forked child has the pool but none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
