"""Write an MDP's two LPs out, in symbols or with their numbers, as plain text and as LaTeX."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from formulations.mdp.lp.shape import Shape
from formulations.mdp.process import Criterion, Process
from formulations.targets import Limits
from optmodels.reports import latex
from optmodels.reports.blocks import Line, Math, cell, number
from solvers.program import Floats, Integers, Program

_DIGITS = 6
_LETTERS = {"occupancy": "x", "transient": "y", "value": "v", "bias": "h", "gain": "g"}
_RELATIONS = {"=": "=", "<=": r"\le", ">=": r"\ge"}


@dataclass(frozen=True)
class Symbol:
    letter: str
    index: tuple[Any, ...] = ()

    @property
    def text(self) -> str:
        return f"{self.letter}({cell(self.index, _DIGITS)})" if self.index else self.letter

    @property
    def latex(self) -> str:
        return rf"{self.letter}(\text{{{latex.escape(cell(self.index, _DIGITS))}}})" if self.index else self.letter


@dataclass(frozen=True, eq=False)
class Names:
    """The occupancy LP's columns and rows. Each is, under another name, a row or a column of the value LP."""

    process: Process
    limits: Limits

    def state(self, number: int) -> tuple[Any, ...]:
        return tuple(self.process.state_label(number).values())

    @cached_property
    def shape(self) -> Shape:
        return Shape.of(self.process)

    def column(self, j: int) -> Symbol:
        """An occupancy x, or a transient flow y."""
        group, pair = self.shape.columns.locate(j)
        stage = self.process.stacked
        return Symbol(_LETTERS[group], (*self.state(int(stage.state[pair])), stage.actions[stage.action[pair]]))

    def dual_row(self, j: int) -> str:
        group, _ = self.shape.columns.locate(j)
        return f"{self.shape.dual_names[group]} {cell(self.column(j).index, _DIGITS)}"

    def row(self, i: int) -> tuple[str, Symbol]:
        """A row's name, and the variable that is its price."""
        if i >= len(self.shape.rows):
            name = list(self.limits)[i - len(self.shape.rows)]
            return f"limit {name}", Symbol("p", (name,))
        group, number = self.shape.rows.locate(i)
        letter = _LETTERS[self.shape.dual_names[group]]
        if group == "normalisation":
            return group, Symbol(letter)
        state = self.state(number)
        return f"{group} {cell(state, _DIGITS)}", Symbol(letter, state)


def written_out(
    program: Program,
    rows: Integers,
    columns: Integers,
    row_name: Callable[[int], str],
    symbol: Callable[[int], Symbol],
    most_terms: int,
) -> Math:
    """The given rows in full, up to `most_terms` each, and the objective's terms in the given columns."""
    aim = "maximise" if program.maximise else "minimise"
    paid = columns[program.cost[columns] != 0]
    text, tex = _sum(program.cost[paid], paid, symbol, int(np.count_nonzero(program.cost)), most_terms)
    lines = [Line(aim, text, tex)]
    matrix = program.matrix[rows].tocsr()
    for position, row in enumerate(rows.tolist()):
        entries = slice(matrix.indptr[position], matrix.indptr[position + 1])
        coefficients, members = matrix.data[entries], matrix.indices[entries]
        order = np.argsort(coefficients < 0, kind="stable")  # what leaves a state, then what arrives
        text, tex = _sum(coefficients[order], members[order], symbol, len(members), most_terms)
        lower, upper = program.row_lower[row], program.row_upper[row]
        relation, side = ("=", lower) if lower == upper else (">=", lower) if np.isfinite(lower) else ("<=", upper)
        lines.append(
            Line(
                row_name(row),
                f"{text} {relation} {number(side, _DIGITS)}",
                f"{tex} {_RELATIONS[relation]} {_tex(side)}",
            )
        )
    return Math([*lines, _signs(program, columns, symbol)])


def symbolic(process: Process, *, limited: bool) -> tuple[Math, Math]:
    """The occupancy LP and the value LP, for the process's criterion and sense."""
    r, best, dual, holds = (
        ("r", "maximise", "minimise", ">=") if process.reward_sign > 0 else ("c", "minimise", "maximise", "<=")
    )
    d = "" if process.discount == 1 else "d "
    charge, allowance = (" + SUM{k} p(k) q(k,s,a)", " + SUM{k} p(k) b(k)") if limited else ("", "")
    primal = [(best, f"SUM{{s,a}} {r}(s,a) x(s,a)")]
    if process.criterion != Criterion.AVERAGE:
        primal += [("flow", f"SUM{{a}} x(s,a) - {d}SUM{{u,a}} P(s|u,a) x(u,a) = w(s)")]
        value = [(dual, "SUM{s} w(s) v(s)"), ("bellman", f"v(s) - {d}SUM{{u}} P(u|s,a) v(u){charge} {holds} {r}(s,a)")]
    else:
        g = "g(s)" if process.multichain else "g"
        primal += [("flow", "SUM{a} x(s,a) - SUM{u,a} P(s|u,a) x(u,a) = 0")]
        value = [(dual, "SUM{s} w(s) g(s)" if process.multichain else "g")]
        value += [("bellman", f"{g} + h(s) - SUM{{u}} P(u|s,a) h(u){charge} {holds} {r}(s,a)")]
        if process.multichain:
            primal += [("transient_flow", "SUM{a} x(s,a) + SUM{a} y(s,a) - SUM{u,a} P(s|u,a) y(u,a) = w(s)")]
            value += [("gain_bound", f"g(s) - SUM{{u}} P(u|s,a) g(u) {holds} 0")]
        else:
            primal += [("normalisation", "SUM{s,a} x(s,a) = 1")]
    value[0] = dual, value[0][1] + allowance
    primal += [("limit", "SUM{s,a} q(k,s,a) x(s,a) <= b(k)")] if limited else []
    return _formulas([*primal, ("signs", "x, y >= 0" if process.multichain else "x >= 0")]), _formulas(value)


def _formulas(lines: Iterable[tuple[str, str]]) -> Math:
    def tex(formula: str) -> str:
        return formula.replace("SUM", r"\sum_").replace("<=", r"\le").replace(">=", r"\ge").replace("|", r" \mid ")

    return Math([Line(lead, f.replace("SUM{", "sum[").replace("}", "]"), tex(f)) for lead, f in lines])


def _sum(
    coefficients: Floats, members: Integers, symbol: Callable[[int], Symbol], count: int, most: int
) -> tuple[str, str]:
    text, tex = [], []
    for coefficient, member in zip(coefficients[:most].tolist(), members[:most].tolist(), strict=True):
        sign = "-" if coefficient < 0 else "+"
        size = abs(coefficient)
        text.append(f"{sign} {'' if size == 1 else number(size, _DIGITS) + ' '}{symbol(member).text}")
        tex.append(f"{sign} {'' if size == 1 else _tex(size)}\\,{symbol(member).latex}")
    if count > len(text):
        text.append(f"+ ... ({count - len(text):,} more)")
        tex.append(r"+ \cdots")
    return " ".join(text).removeprefix("+ ") or "0", " ".join(tex).removeprefix("+ ") or "0"


def _tex(value: float) -> str:
    mantissa, _, power = number(value, _DIGITS).partition("e")
    return rf"{mantissa} \cdot 10^{{{int(power)}}}" if power else mantissa


def _signs(program: Program, columns: Sequence[int] | Integers, symbol: Callable[[int], Symbol]) -> Line:
    found: dict[str, tuple[str, str]] = {}
    for j in map(int, columns):
        whole = symbol(j) if symbol(j).letter == "p" else Symbol(symbol(j).letter)
        sign = (
            (">= 0", r"\ge 0")
            if program.lower[j] == 0
            else ("<= 0", r"\le 0")
            if program.upper[j] == 0
            else ("free", r"\text{ free}")
        )
        found[whole.text] = f"{whole.text} {sign[0]}", f"{whole.latex} {sign[1]}"
    return Line("signs", ", ".join(text for text, _ in found.values()), r",\ ".join(tex for _, tex in found.values()))
