"""A problem, a request to solve it, and the result."""
