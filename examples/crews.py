"""Add a whole-number variable and a row of your own to an MDP's LP."""

import pyomo.environ as pyo

import optmodels as om

model = om.formulate(om.example("mdp", criterion="average", discount=None))

# Each crew costs 0.05 a period, and can repair in 6% of periods.
model.crews = pyo.Var(domain=pyo.NonNegativeIntegers)
model.staffed = pyo.Constraint(expr=model.occupancy["worn", "repair"] <= 0.06 * model.crews)
model.objective.expr += 0.05 * model.crews

result = om.solve(model)
print(f"Hire {model.crews.value:.0f} crews.")
print(result)
