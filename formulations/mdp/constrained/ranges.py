"""The right-hand sides of a linking row for which its shadow price holds."""

from contextlib import suppress

from formulations.mdp.constrained import elimination, levels
from formulations.mdp.constrained.solver import LinkedSolution, LinkedSolver
from formulations.mdp.lp import verified
from formulations.mdp.process import Process
from formulations.mdp.routes import Route
from solvers.analysis import ranging
from solvers.analysis.ranging import Range
from solvers.errors import SolverError
from solvers.settings import Settings


def price_range(process: Process, found: LinkedSolution, row: int) -> Range:
    """From the full LP's vertex if there is one, which is quick; and otherwise by decomposition.

    The full LP's prices mean nothing in states that are almost never visited, and may then rule out every policy.
    Decomposition works each action's regret out on the MDP.
    """
    if found.full_lp is not None and found.full_lp[1].basis is not None:
        with suppress(SolverError):
            return _on_full_lp(process, found, row)
    face = levels.optimal_face(process, found.linking, found.solution)
    if face is not None:
        solver = LinkedSolver(process, Settings(), route=Route.DECOMPOSITION)
        return ranging.range_on_face(found.linking, face, row, lambda program, _: solver.quick(program).solution)
    if found.full_lp is None:
        found = LinkedSolver(process, Settings(), route=Route.MATRIX).solve(found.linking)
    return _on_full_lp(process, found, row)


def _on_full_lp(process: Process, found: LinkedSolution, row: int) -> Range:
    if found.full_lp is None or found.full_lp[1].duals is None:
        raise SolverError("The range could not be found: it needs the whole LP, which is too large to solve.")
    program, solution = found.full_lp
    solve = elimination.with_rewritten_rows(lambda lp, basis: verified.solve(lp, Settings(), basis), process)
    return ranging.price_range(program, solution, program.rows - found.linking.rows + row, solve)
