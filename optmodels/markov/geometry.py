"""The two LPs of a two-state MDP, drawn."""

from itertools import islice, product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from formulations.mdp.dp import evaluation, iteration, value_iteration
from formulations.mdp.dp.absorption import endless
from formulations.mdp.process import Process
from optmodels.core.policy import EvaluatedPolicy
from optmodels.core.result import Result
from optmodels.reports import plots
from solvers.program import Floats

_PATH_SWEEPS = 200
_MOST_PAIRS = 8  # one colour for each


def pictures(result: Result) -> list[Figure]:
    """None unless the MDP has two states, an endless horizon, and values that fit in a plane."""
    plan = result.plan
    if plan is None or plan.pricing is None:
        return []
    process = plan.process
    if process.size != 2 or process.finite or process.multichain or process.pairs > _MOST_PAIRS:
        return []
    return [value_region(plan.pricing.lagrangian), occupancy_polytope(plan)]


def value_region(process: Process) -> Figure:
    """Each Bellman row is a half-plane. Under the average criterion the plane is that of a bias and the gain."""
    stage = process.stacked
    sign = process.reward_sign
    best = iteration.fastest_optimum(process)
    first, second = map(plots.text, stage.states)
    normals = (stage.membership() - process.discount * stage.successors()).toarray()
    sweeps = list(islice(value_iteration.sweeps(process), _PATH_SWEEPS))
    if best.bias is None:
        labels = (f"v({first})", f"v({second})")
        optimum = best.values
        path = np.array([np.zeros(2), *(sweep.iterate for sweep in sweeps)])
    else:
        labels = (f"h({second}) - h({first})", "gain g")
        optimum = np.array([np.diff(best.bias)[0], best.values[0]])
        normals = np.column_stack([normals[:, 1], np.ones(stage.pairs)])
        path = np.array([(np.diff(sweep.bias)[0], sweep.upper[0]) for sweep in sweeps if sweep.bias is not None])
    normals = sign * normals
    optimum = sign * optimum
    path = sign * path

    reach = np.ptp([*path, optimum], axis=0)
    reach = np.maximum(reach, 0.3 * reach.max() or 1.0)
    low, high = (np.min([*path, optimum], axis=0) - 0.7 * reach, np.max([*path, optimum], axis=0) + 0.7 * reach)
    region = np.array([low, (high[0], low[1]), high, (low[0], high[1])])
    for normal, reward in zip(normals, stage.reward, strict=True):
        region = _clipped(region, normal, reward)

    figure, axes = plots.chart(
        "The value LP: feasible region, optimum, and value iteration's path", *labels, height=5.4
    )
    axes.fill(*region.T, color=plots.GREY, alpha=0.35, linewidth=0, label="feasible")
    for pair, (normal, reward) in enumerate(zip(normals, stage.reward, strict=True)):
        if normal.any():
            label = (
                f"{plots.text(stage.states[stage.state[pair]], 16)}, "
                f"{plots.text(stage.actions[stage.action[pair]], 16)}"
            )
            point = normal * reward / (normal @ normal)
            axes.axline(
                tuple(point),
                tuple(point + np.array([-normal[1], normal[0]])),
                color=plots.colour(pair),
                linewidth=1,
                label=label,
            )
    axes.plot(*path.T, ".-", color="black", linewidth=0.6, markersize=4, label="value iteration")
    axes.plot(*optimum, "*", color="white", markeredgecolor="black", markersize=17, label="optimum")
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    plots.legend(figure)
    return figure


def occupancy_polytope(plan: EvaluatedPolicy) -> Figure:
    """Seen along two pairs, one from each state. With two actions in each, nothing is hidden."""
    process = plan.process
    stage = plan.process.stacked
    seen = stage.first[1:] - 1
    names = [plots.text(stage.actions[action], 16) for action in stage.action]
    choices = [np.array(choice) for choice in product(*(range(*stage.first[s : s + 2]) for s in (0, 1)))]
    corners: dict[tuple[float, ...], list[str]] = {}
    for choice in (choice for choice in choices if not endless(process, process.as_policy(choice)).any()):
        corner = tuple(evaluation.occupancy(process, process.as_policy(choice))[seen].round(9))
        corners.setdefault(corner, []).append(f"{names[choice[0]]} / {names[choice[1]]}")

    labels = (f"x({plots.text(state)}, {names[pair]})" for state, pair in zip(stage.states, seen, strict=True))
    title = (
        f"The occupancy LP: each corner is a policy for {' / '.join(plots.text(state, 16) for state in stage.states)}"
    )
    figure, axes = plots.chart(title, next(labels), next(labels), height=5.4)
    axes.fill(
        *_hull(np.array(list(corners))).T,
        facecolor=plots.GREY,
        edgecolor="black",
        alpha=0.35,
        label="feasible without limits",
    )
    axes.plot(*plan.occupancy[seen], "*", color="white", markeredgecolor="black", markersize=22, label="optimum")
    for position, (corner, policies) in enumerate(corners.items()):
        style: dict[str, Any] = {
            "color": plots.colour(position % len(plots.PALETTE)),
            "marker": plots.MARKERS[position // 2 % len(plots.MARKERS)],
        }
        axes.plot(*corner, linestyle="", markersize=7, label=plots.text(" or ".join(policies), 50), **style)
    axes.margins(0.12)
    plots.legend(figure, columns=2)
    return figure


def _clipped(polygon: Floats, normal: Floats, least: float) -> Floats:
    """The part of a convex polygon where `normal @ point >= least`."""
    kept = []
    for start, end in zip(polygon, np.roll(polygon, -1, axis=0), strict=True):
        before, after = normal @ start - least, normal @ end - least
        kept += [start] if before >= 0 else []
        kept += [start + (end - start) * before / (before - after)] if before * after < 0 else []
    return np.array(kept).reshape(-1, 2)


def _hull(points: Floats) -> Floats:
    from scipy import spatial

    try:
        return np.asarray(points[spatial.ConvexHull(points).vertices])
    except spatial.QhullError:  # the corners lie on a line
        return points[np.lexsort(points.T)]
