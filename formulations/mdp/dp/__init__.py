"""Dynamic programming: value and policy iteration, and the evaluation and simulation of a policy."""
