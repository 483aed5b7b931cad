"""Cap the spending on the spare-parts model, and learn what one more unit of budget is worth."""

import optmodels as om

problem = om.example("spare-parts", horizon=30)
free = om.solve(problem)
cap = round(0.8 * free.totals["spending"])
result = om.solve(problem.replace(limits={"spending": {"at_most": cap}}))

low, high = result.price_range("spending")
print(f"A budget of {cap} lowers the profit from {free.objective:.2f} to {result.objective:.2f}.")
print(f"One more unit earns {result.shadow_prices['spending']:.4f}, for budgets from {low:.2f} to {high:.2f}.")
print("The policy randomises at", result.decision["randomised"])
print(om.simulate(result, runs=5_000, seed=1))
