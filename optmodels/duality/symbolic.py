"""An MDP's two LPs in symbols, and what each symbol means for its criterion."""

from dataclasses import dataclass

from formulations.mdp.process import Criterion, Process
from formulations.targets import Limits
from optmodels.reports.blocks import Line, Math, number
from optmodels.reports.formulas import parsed

Glossary = list[tuple[str, str]]
_RELATIONS = {"at_most": "<=", "at_least": ">=", "equal_to": "="}


@dataclass(frozen=True, eq=False)
class Symbolic:
    """In a `fleet`, the start is a number of units in each state, and not a chance."""

    process: Process
    limits: Limits
    fleet: bool = False

    def occupancy_lp(self) -> Math:
        process = self.process
        lines = [(self._senses[0], f"sum[s,a] {self._amount} x(s,a)")]
        if not self._average:
            lines.append(("flow", f"{self._net_flow('x')} = w(s)"))
        elif process.multichain:
            lines.append(("flow", f"{self._net_flow('x')} = 0"))
            lines.append(("transient_flow", f"sum[a] x(s,a) + {self._net_flow('y')} = w(s)"))
        else:
            lines.append(("flow", f"{self._net_flow('x')} = 0"))
            lines.append(("normalisation", "sum[s,a] x(s,a) = 1"))
        relations = dict.fromkeys(_RELATIONS[limit.relation] for limit in self.limits.values())
        lines += [("limit", f"sum[s,a] q(k,s,a) x(s,a) {relation} b(k)") for relation in relations]
        return _math([*lines, ("signs", "x, y >= 0" if process.multichain else "x >= 0")])

    def value_lp(self) -> Math:
        process = self.process
        holds = ">=" if process.reward_sign > 0 else "<="
        charge = " + sum[k] p(k) q(k,s,a)" if self.limits else ""
        allowance = " + sum[k] p(k) b(k)" if self.limits else ""
        if not self._average:
            objective, row = "sum[s] w(s) v(s)", self._net_value("v")
        elif process.multichain:
            objective, row = "sum[s] w(s) g(s)", f"g(s) + {self._net_value('h')}"
        else:
            objective, row = "g", f"g + {self._net_value('h')}"
        lines = [(self._senses[1], objective + allowance), ("bellman", f"{row}{charge} {holds} {self._amount}")]
        if process.multichain:
            lines.append(("gain_bound", f"{self._net_value('g')} {holds} 0"))
        return _math(lines)

    def occupancy_symbols(self) -> Glossary:
        process = self.process
        fields = list(process.state_label(0))
        state = f"states, each written as ({', '.join(fields)})" if len(fields) > 1 else "states"
        symbols = [("s, u", state), ("a", "an action"), ("x(s,a)", self._occupancy)]
        if process.multichain:
            symbols.append(("y(s,a)", "a second flow, which carries the start to the states where the process settles"))
        symbols += [(self._amount, self._amounts), ("P(s|u,a)", self._chances)]
        if not self._average or process.multichain:
            start = "the total size of the units that start in s" if self.fleet else "the chance of starting in s"
            symbols.append(("w(s)", start))
        symbols += self._time()
        if self.limits:
            symbols += [("q(k,s,a)", self._use), ("b(k)", "the amount that limit k states")]
        return symbols

    def value_symbols(self) -> Glossary:
        process = self.process
        name = process.objective_name
        charged = f"charged {name}" if self.limits else name
        if not self._average:
            total = "discounted" if process.discount < 1 else "total"
            unit = ", for a unit of size 1" if self.fleet else ""
            symbols = [("v(s)", f"the value: the expected {total} {charged} from s on{unit}")]
        else:
            start = ", from s" if process.multichain else ""
            gain = f"the gain: the long-run average {charged} per {self._unit}{start}"
            scale = f", divided by {number(process.timing.duration.min())}" if process.timing else ""
            bias = f"the bias: h(s) - h(u) is the extra {charged}, in total, of starting in s and not in u{scale}"
            bias += ", for two states that the policy moves between for ever"
            symbols = [("g(s)" if process.multichain else "g", gain), ("h(s)", bias)]
        if self.limits:
            symbols.append(
                (
                    "p(k)",
                    f"the shadow price of limit k. The charged {name} is {self._amount} - sum[k] p(k) q(k,s,a)",
                )
            )
        return symbols

    @property
    def _average(self) -> bool:
        return self.process.criterion == Criterion.AVERAGE

    @property
    def _senses(self) -> tuple[str, str]:
        return ("maximise", "minimise") if self.process.reward_sign > 0 else ("minimise", "maximise")

    @property
    def _amount(self) -> str:
        return "r(s,a)" if self.process.reward_sign > 0 else "c(s,a)"

    @property
    def _unit(self) -> str:
        return self.process.timing.unit if self.process.timing else "period"

    def _net_flow(self, x: str) -> str:
        if self.process.timing and self._average:
            return f"sum[a] m(s,a) {x}(s,a) - sum[u,a] m(u,a) P(s|u,a) {x}(u,a)"
        if self.process.timing:
            return f"sum[a] {x}(s,a) - sum[u,a] d^t(u,a) P(s|u,a) {x}(u,a)"
        return f"sum[a] {x}(s,a) - {'d' * (self.process.discount < 1)} sum[u,a] P(s|u,a) {x}(u,a)"

    def _net_value(self, v: str) -> str:
        if self.process.timing and self._average:
            return f"m(s,a) {v}(s) - m(s,a) sum[u] P(u|s,a) {v}(u)"
        discount = "d^t(s,a)" if self.process.timing else "d" * (self.process.discount < 1)
        return f"{v}(s) - {discount} sum[u] P(u|s,a) {v}(u)"

    @property
    def _occupancy(self) -> str:
        process = self.process
        if self._average:
            return "the occupancy: the long-run share of time spent in s with action a"
        if not process.finite:
            each = ", each discounted to the start" if process.discount < 1 else ""
            return f"the occupancy: the expected number of times that a is taken in s{each}"
        what = (
            "the expected size of the units that are in s and take a"
            if self.fleet
            else "the chance of being in s and taking a"
        )
        return f"the occupancy: {what}" + (", discounted to the start" if process.discount < 1 else "")

    @property
    def _amounts(self) -> str:
        process = self.process
        words = f"the {process.objective_name} of taking a in s"
        if process.rate_times is not None:
            return f"{words}, divided by the time that it takes"
        if process.terminal is not None and process.terminal.any():
            return f"{words}. At the last epoch it includes the expected terminal value, discounted"
        return words

    @property
    def _chances(self) -> str:
        words = "the chance of moving to s when a is taken in u"
        if self.process.finite:
            return f"{words}. The last epoch leads nowhere"
        if self.process.criterion == Criterion.TOTAL:
            return f"{words}. Moves are left out once the process ends, or has nothing more to earn or pay"
        stage = self.process.timing.stage if self.process.timing else self.process.stacked
        return f"{words}. Moves that end the process are left out" if stage.may_end else words

    @property
    def _use(self) -> str:
        process = self.process
        words = "how much of limit k's quantity is used by taking a in s"
        if process.rate_times is not None:
            return f"{words}, divided by the time that it takes"
        if process.periods:
            undone = ", and within it the discount is undone" if process.discount < 1 else ""
            return f"{words}. For one period's limit it is 0 outside that period{undone}"
        return words

    def _time(self) -> Glossary:
        timing = self.process.timing
        if timing is None:
            discount = self.process.discount
            return [("d", f"the discount for one period, {number(discount)}")] if discount < 1 else []
        if self._average:
            shortest = number(timing.duration.min())
            return [
                ("m(s,a)", f"the shortest time that any action takes, {shortest}, divided by the time that a takes")
            ]
        return [
            ("d", f"the discount for one {timing.unit}, {number(timing.discount)}"),
            ("t(s,a)", "the time that a takes in s"),
        ]


def _math(lines: list[tuple[str, str]]) -> Math:
    return Math([Line(lead, parsed(formula)) for lead, formula in lines])
