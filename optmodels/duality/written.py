"""An MDP's two LPs with its own numbers. The discount and the probabilities are shown, and not multiplied out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from formulations.mdp.lp.matrix import dual_program
from formulations.mdp.process import Criterion, Process
from optmodels.duality.comparing import Duality
from optmodels.duality.notation import DIGITS, Symbol
from optmodels.reports.blocks import Line, Math, number
from optmodels.reports.formulas import Atom, parsed
from solvers.program import Floats, Integers, Program

Atoms = list[Atom]
_PLUS, _MINUS, _TIMES, _OPEN, _CLOSE = parsed("+ - * ( )")


@dataclass(frozen=True, eq=False)
class Written:
    """The rows of the states that are shown. Each sum is cut short after `most` terms."""

    duality: Duality
    most: int

    def occupancy_lp(self) -> Math:
        duality = self.duality
        program = duality.program
        columns = [duality.names.column(j) for j in duality.columns.tolist()]
        lines = [self._objective(program, duality.columns, duality.names.column)]
        for row in duality.rows.tolist():
            lines.append(Line(duality.names.row(row)[0], [*self._primal_row(row), *_bound(program, row)]))
        return Math([*lines, _signs(program, duality.columns, columns)])

    def value_lp(self) -> Math:
        duality = self.duality
        program = dual_program(duality.program)
        columns = [duality.names.row(i)[1] for i in duality.rows.tolist()]
        lines = [self._objective(program, duality.rows, lambda row: duality.names.row(row)[1])]
        for row in duality.columns.tolist():
            lines.append(Line(duality.names.dual_row(row), [*self._dual_row(row), *_bound(program, row)]))
        return Math([*lines, _signs(program, duality.rows, columns)])

    @property
    def _process(self) -> Process:
        return self.duality.names.process

    @cached_property
    def _chances(self) -> sparse.csr_array:
        """Pairs by next states, as the problem states them."""
        timing = self._process.timing
        return (timing.stage if timing else self._process.stacked).successors()

    @cached_property
    def _arrivals(self) -> sparse.csr_array:
        return self._chances.T.tocsr()

    @cached_property
    def _rows(self) -> sparse.csr_array:
        return self.duality.program.matrix.tocsr()

    def _objective(self, program: Program, shown: Integers, symbol: Callable[[int], Symbol]) -> Line:
        """The terms of the variables that are shown; or the first ones, if those have none."""
        paid = np.flatnonzero(program.cost)
        own = np.intersect1d(paid, shown)
        terms = [_term(program.cost[j], symbol(j)) for j in (own if own.size else paid)[: self.most].tolist()]
        total = self._sum(terms, len(paid))
        return Line("maximise" if program.maximise else "minimise", _leading(total))

    def _primal_row(self, row: int) -> Atoms:
        names = self.duality.names
        group, state = names.shape.rows.locate(row) if row < len(names.shape.rows) else ("limit", 0)
        if group == "flow":
            return _leading(self._net_flow(state, "occupancy"))
        if group == "transient_flow":
            settling = self._sum([_term(1, names.column(pair)) for pair in self._pairs(state)])
            return _leading([*settling, *self._net_flow(state, "transient")])
        columns, entries = _entries(self._rows, row)
        terms = [_term(entry, names.column(j)) for j, entry in zip(columns[: self.most], entries, strict=False)]
        return _leading(self._sum(terms, len(columns)))

    def _net_flow(self, state: int, group: str) -> Atoms:
        """What leaves a state, less what arrives."""
        names = self.duality.names
        first = names.shape.columns[group].start
        leaving = [_term(1, names.column(first + pair), self._moving(pair)) for pair in self._pairs(state)]
        pairs, chances = _entries(self._arrivals, state)
        arriving = [
            _term(chance, names.column(first + pair), self._going_on(pair), always=True)
            for pair, chance in zip(pairs[: self.most], chances, strict=False)
        ]
        discount = [] if self._process.timing else self._discount()
        return [*self._sum(leaving), *_less(discount, self._sum(arriving, len(pairs)))]

    def _dual_row(self, column: int) -> Atoms:
        names = self.duality.names
        rows = names.shape.rows
        group, pair = names.shape.columns.locate(column)
        state = int(self._process.pair_states[pair])
        if group == "transient":
            return _leading(self._net_value(pair, "transient_flow"))
        gain: Atoms = []
        if self._process.criterion == Criterion.AVERAGE:
            row = rows["transient_flow"].start + state if self._process.multichain else rows["normalisation"].start
            gain = _term(1, names.row(row)[1])
        used, amounts = _entries(self.duality.program.matrix.T, column)
        charges = [_term(amount, names.row(i)[1]) for i, amount in zip(used, amounts, strict=True) if i >= len(rows)]
        return _leading([*gain, *self._net_value(pair, "flow"), *self._sum(charges)])

    def _net_value(self, pair: int, group: str) -> Atoms:
        """The value of a pair's state, less that of what follows."""
        names = self.duality.names
        first = names.shape.rows[group].start
        own = _term(1, names.row(first + int(self._process.pair_states[pair]))[1], self._moving(pair))
        states, chances = _entries(self._chances, pair)
        ahead = [
            _term(chance, names.row(first + state)[1], always=True)
            for state, chance in zip(states[: self.most], chances, strict=False)
        ]
        return [*own, *_less(self._going_on(pair) or self._discount(), self._sum(ahead, len(states)))]

    def _pairs(self, state: int) -> range:
        first = self._process.stacked.first
        return range(first[state], first[state + 1])

    def _discount(self) -> Atoms:
        return [_number(self._process.discount)] if self._process.discount < 1 else []

    def _moving(self, pair: int) -> Atoms:
        """The factor m, under the average criterion with durations."""
        times = self._process.rate_times
        return [] if times is None else [_number(times.min() / times[pair])]

    def _going_on(self, pair: int) -> Atoms:
        """With durations, a pair's own factor on what follows it."""
        timing = self._process.timing
        if timing is None or self._process.criterion == Criterion.AVERAGE:
            return self._moving(pair)
        return [Atom("power", number(timing.discount), number(timing.duration[pair], DIGITS))]

    def _sum(self, terms: Sequence[Atoms], count: int | None = None) -> Atoms:
        """Of `count` terms in all, the first of which are given."""
        shown = terms[: self.most]
        left = (len(terms) if count is None else count) - len(shown)
        more = [_PLUS, Atom("sign", "..."), Atom("words", f"({left:,} more)")] if left else []
        return [*(atom for term in shown for atom in term), *more]


def _entries(matrix: sparse.csr_array, row: int) -> tuple[list[int], Floats]:
    places = slice(matrix.indptr[row], matrix.indptr[row + 1])
    kept = matrix.data[places] != 0
    order = np.argsort(matrix.indices[places][kept])
    return matrix.indices[places][kept][order].tolist(), matrix.data[places][kept][order]


def _number(value: float) -> Atom:
    """A discount such as 0.9999999 keeps its digits."""
    rounded = number(value, DIGITS)
    return Atom("number", number(value, 12) if rounded == "1" else rounded)


def _term(coefficient: float, symbol: Symbol, factor: Iterable[Atom] = (), *, always: bool = False) -> Atoms:
    """With its sign. A coefficient of 1 is left out, unless it is `always` shown."""
    numbers = [*factor, *([_number(abs(coefficient))] if always or abs(coefficient) != 1 else [])]
    product = [numbers[0], _TIMES, numbers[1]] if len(numbers) == 2 else numbers
    return [_MINUS if coefficient < 0 else _PLUS, *product, symbol.atom]


def _leading(total: Atoms) -> Atoms:
    """A sum that begins a formula."""
    return total[1:] if total[:1] == [_PLUS] else total or [_number(0)]


def _less(factor: Atoms, total: Atoms) -> Atoms:
    return [_MINUS, *factor, _OPEN, *_leading(total), _CLOSE] if total else []


def _bound(program: Program, row: int) -> Atoms:
    lower, upper = program.row_lower[row], program.row_upper[row]
    relation = "=" if lower == upper else ">=" if np.isfinite(lower) else "<="
    return [Atom("sign", relation), _number(upper if relation == "<=" else lower)]


def _signs(program: Program, shown: Integers, symbols: Sequence[Symbol]) -> Line:
    """A limit's price is named by itself, unless every such price has the same sign."""
    signs = [">= 0" if program.lower[j] == 0 else "<= 0" if program.upper[j] == 0 else "free" for j in shown]
    stated = list(zip(symbols, signs, strict=True))
    mixed = len({sign for symbol, sign in stated if symbol.letter == "p"}) > 1
    distinct = {symbol if mixed and symbol.letter == "p" else Symbol(symbol.letter): sign for symbol, sign in stated}
    atoms = [atom for symbol, sign in distinct.items() for atom in (Atom("sign", ","), symbol.atom, *parsed(sign))]
    return Line("signs", atoms[1:])
