"""The corners of a convex trade-off between an amount and a cost, both of which should be small.

Between two known points, minimise the cost plus the amount at the price of their chord. That finds a point below the
chord, or proves that there is none (Aneja and Nair, 1979). Each point's own price gives a line that the curve cannot
pass under, so the room left between two points is a triangle. We always look in the deepest one.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Generic, TypeVar

from formulations import tolerances

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Point(Generic[_T]):
    """The best point when each unit of the amount costs `price`. `noise` is what rounding can move the two by."""

    amount: float
    cost: float
    price: float
    noise: tuple[float, float]
    source: _T

    def below(self, left: "Point[_T]", right: "Point[_T]") -> float:
        """How far under the chord of two points this one lies; or 0, if rounding could explain that."""
        price = chord_price(left, right)
        depth = left.cost - self.cost - price * (self.amount - left.amount)
        return depth if depth > max(price * p.noise[0] + p.noise[1] for p in (left, self, right)) else 0.0

    def coincides(self, other: "Point[_T]") -> bool:
        return abs(self.amount - other.amount) <= max(self.noise[0], other.noise[0]) and _same_cost(self, other)

    def gains_on(self, left: "Point[_T]") -> bool:
        """Whether this point has more of the amount and less cost."""
        amount_noise, cost_noise = map(max, self.noise, left.noise)
        return self.amount - left.amount > amount_noise and left.cost - self.cost > cost_noise


@dataclass(frozen=True, eq=False)
class Curve(Generic[_T]):
    """Corners by rising amount. The true curve lies at most `error` below their chords, whatever solves failed."""

    corners: list[Point[_T]]
    error: float
    failures: int = 0


@dataclass(frozen=True, order=True)
class _Gap(Generic[_T]):
    priority: tuple[float, int]
    left: Point[_T] = field(compare=False)
    right: Point[_T] = field(compare=False)

    @property
    def depth(self) -> float:
        return -self.priority[0]


def noise(amount_terms: float, cost_terms: float) -> tuple[float, float]:
    """From the sums, without signs, of what is added up to get each."""
    return tolerances.CORNER * amount_terms, tolerances.CORNER * cost_terms


def chord_price(left: Point[_T], right: Point[_T]) -> float:
    return (left.cost - right.cost) / (right.amount - left.amount)


def search(
    least: Point[_T], cheapest: Point[_T], best_at: Callable[[float], Point[_T] | None], allowed: Callable[[int], float]
) -> Curve[_T]:
    """From the two ends. `best_at` may fail. `allowed` gives the error to stop at, after so many solves."""
    if not cheapest.gains_on(least):
        return Curve(_hull([least, cheapest]), 0.0)
    points = [least, cheapest]
    gaps: list[_Gap[_T]] = []
    order = count()

    def note_gap(left: Point[_T], right: Point[_T]) -> None:
        if right.gains_on(left) and (depth := _depth(left, right)) > 0:
            heapq.heappush(gaps, _Gap((-depth, next(order)), left, right))

    note_gap(least, cheapest)
    solves = 0
    unresolved = []
    while gaps and gaps[0].depth > allowed(solves):
        gap = heapq.heappop(gaps)
        found = best_at(chord_price(gap.left, gap.right))
        solves += 1
        if found is None:
            unresolved.append(gap)
        elif found.below(gap.left, gap.right):
            points.append(found)
            note_gap(gap.left, found)
            note_gap(found, gap.right)
    return Curve(_hull(points), max((gap.depth for gap in gaps + unresolved), default=0.0), len(unresolved))


def _same_cost(one: Point[_T], other: Point[_T]) -> bool:
    return abs(one.cost - other.cost) <= max(one.noise[1], other.noise[1])


def _depth(left: Point[_T], right: Point[_T]) -> float:
    """How far under their chord the two points' own lines cross."""
    price = chord_price(left, right)
    width = right.amount - left.amount
    if math.isinf(left.price):
        return (price - right.price) * width
    if not left.price > price > right.price:
        return 0.0
    return (left.price - price) * (price - right.price) / (left.price - right.price) * width


def _hull(points: list[Point[_T]]) -> list[Point[_T]]:
    """A point that was best at some price may lie on an edge, and not at a corner."""
    corners: list[Point[_T]] = []
    for point in sorted(points, key=lambda point: (point.amount, point.cost)):
        if corners and not point.gains_on(corners[-1]):
            if _same_cost(point, corners[-1]) or point.cost > corners[-1].cost:
                continue
            corners.pop()
        while len(corners) > 1 and not corners[-1].below(corners[-2], point):
            corners.pop()
        corners.append(point)
    return corners
