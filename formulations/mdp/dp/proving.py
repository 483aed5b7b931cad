"""Find the margins by which the check can prove an optimum.

Some values leave each pair a *residual*: what it gains on them in one step, with room for rounding. The most that any
policy can collect of these residuals is a margin above the values, and finding it is one more MDP of the same kind.
The margin below is the same for the chosen pairs alone, with the signs turned.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from formulations import tolerances
from formulations.mdp import graph
from formulations.mdp.checks.proof import Margin, Proof, relative
from formulations.mdp.dp import policy_iteration
from formulations.mdp.dp.equations import Unsolvable
from formulations.mdp.dp.moves import Moves
from formulations.mdp.dp.optimum import Optimum
from formulations.mdp.dp.quotient import Quotient
from formulations.mdp.dp.totals import Totals
from formulations.mdp.process import Criterion, Process
from formulations.mdp.stage import Stage
from solvers.program import Floats, Integers
from solvers.settings import Settings

_EPSILON = float(np.finfo(float).eps)
# Every residual gets this much, so that it is strictly positive even among values of zero.
_LEAST = tolerances.VANISHING * 1e-50
# A margin is itself found only to this share of its terms, which its residuals must cover.
_SOLVING_ERROR = 1e-12
# A margin that covers many times the rounding need not be found more finely than this.
_ROUGH = 1e-8
_MOST_IMPROVEMENTS = 5


def prove(process: Process, found: Optimum, totals: Totals | None = None) -> Proof:
    """The cheapest proof that is tight enough, or else the best that we have. It may improve on `found`."""
    bare = Proof(found.values, found.choice, bias=found.bias)
    if process.finite or (found.error is not None and _is_small(process, bare, found.error + _noise(process, bare))):
        return bare
    try:
        if process.criterion == Criterion.AVERAGE:
            return _of_gains(process, found)
        totals = totals or Totals.of(process)
        with suppress(Unsolvable):
            quick = _with_one_margin(process, bare, totals)
            if is_tight(process, quick):
                return quick
        # The margins see improvements that are lost in the values' rounding, and so may lead to a better choice.
        for _ in range(_MOST_IMPROVEMENTS):
            proof = _with_two_margins(process, bare, totals)
            if is_tight(process, proof) or (proof.choice == bare.choice).all():
                break
            follower = Totals(process.stacked.restricted(proof.choice), process.discount)
            bare = Proof(follower.solve(follower.stage.reward, Settings()).values, proof.choice)
        return proof
    except Unsolvable:
        endless = Margin(np.full(process.size, np.abs(found.values).max() + 1))
        return replace(bare, above=endless, below=endless)


def is_tight(process: Process, proof: Proof) -> bool:
    if proof.above is None or proof.below is None:
        return True
    return _is_small(process, proof, np.abs(proof.above.values + proof.below.values) / 2)


def _is_small(process: Process, proof: Proof, errors: Floats | float) -> bool:
    return bool(relative(process, proof, errors).max() <= tolerances.CHECK / 4)


def _noise(process: Process, bare: Proof) -> float:
    """What the check allows for rounding, where a discount is all that bounds the error."""
    return 4 * _rounding(process.stacked) * float(np.abs(bare.values).max()) / (1 - process.discount)


def _with_one_margin(process: Process, bare: Proof, totals: Totals) -> Proof:
    """Enough while policies take up to about a million steps."""
    stage = process.stacked
    own = bare.values[stage.state]
    ahead = stage.expect(process.discount * bare.values)
    one_sign = bare.values.min() >= 0 or bare.values.max() <= 0
    terms = np.abs(stage.reward) + np.abs(own) + (np.abs(ahead) if one_sign else stage.expect(np.abs(bare.values)))
    residual = stage.reward + ahead - own
    residual[bare.choice] = np.abs(residual[bare.choice])
    residual += 4 * _rounding(stage) * terms + _LEAST
    if process.discount < 1 and _is_small(process, bare, residual.max() / (1 - process.discount)):
        return bare
    margin = Margin(totals.values(residual, Settings(), bare.choice, _ROUGH))
    return replace(bare, above=margin, below=margin)


def _with_two_margins(process: Process, bare: Proof, totals: Totals) -> Proof:
    """From the differences between values, which lose nothing to rare events. The margins also correct the values."""
    stage = process.stacked
    moves = Moves.of_stage(stage, process.discount)
    change, terms = moves.fine_change(bare.values)
    residual = stage.reward + change
    rounding = 2 * _rounding(stage) * (np.abs(stage.reward) + terms)
    above = _margin(totals, moves, residual + rounding, bare.choice)
    for choice in (bare.choice, above.choice):
        follower = Totals(stage.restricted(choice), process.discount)
        below = _margin(follower, moves.chosen(choice), (rounding - residual)[choice], None)
        proof = Proof(bare.values, choice, Margin(above.values), Margin(below.values))
        if is_tight(process, proof):
            break
    return proof


def _margin(totals: Totals, moves: Moves, residual: Floats, guess: Integers | None) -> Optimum:
    first = totals.solve(residual + _LEAST, Settings(), guess)
    slack = _SOLVING_ERROR * (np.abs(residual) + moves.terms(first.values))
    return totals.solve(residual + slack + _LEAST, Settings(), first.choice)


def _of_gains(process: Process, found: Optimum) -> Proof:
    assert found.bias is not None
    stage = process.stacked
    components = process.components
    # All the states of an end component have the same gain, which rounding must not blur.
    common = components.largest(stage, found.values[stage.state])
    gain = np.where(components.label >= 0, common[components.label], found.values)
    follower = stage.restricted(found.choice)
    classes = graph.end_components(follower)
    for fine in (False, True):
        above = _gain_margin(stage, components, stage.reward, gain, found.bias, fine=fine)
        below = _gain_margin(follower, classes, -follower.reward, -gain, -found.bias, fine=fine)
        proof = Proof(gain, found.choice, above, below, found.bias)
        if is_tight(process, proof):
            break
    return proof


def _gain_margin(
    stage: Stage, components: graph.EndComponents, reward: Floats, gain: Floats, bias: Floats, *, fine: bool
) -> Margin:
    """Within each end component, the largest residual (Odoni); and then the best mean of those that can be reached.

    If `fine`, the bias is first shifted, so that a large residual in a rare state counts only as often as it occurs.
    """
    moves = Moves.of_stage(stage)
    rounding = 2 * _rounding(stage)
    change, terms = moves.fine_change(bias)
    own = gain[stage.state]
    noise = rounding * (np.abs(reward) + terms + np.abs(own))
    residual = reward + change - own + noise
    shift = None
    if fine:
        members = np.flatnonzero(components.label >= 0)
        inside = np.flatnonzero(components.inside)
        within = stage.restricted(inside, members)
        shift = np.zeros(stage.size)
        shift[members] = policy_iteration.best_average(within, (residual + noise)[inside], Settings()).bias
        change, terms = moves.fine_change(shift)
        residual += change + rounding * terms

    drift, terms = moves.fine_change(gain)
    staying = components.largest(stage, residual)[components.label[stage.state]]
    settling = Totals(stage, 1.0, Quotient.of(stage, components, may_stay=True))
    earned = np.where(components.inside, staying, drift + rounding * terms)
    return Margin(_margin(settling, moves, earned, None).values, shift)


def _rounding(stage: Stage) -> float:
    """The most by which rounding can change a pair's sum, as a share of its terms."""
    return (int(np.diff(stage.successors().indptr).max()) + 8) * _EPSILON
