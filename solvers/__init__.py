"""Linear and mixed-integer programs, and one interface to the solvers that answer them.

This package knows about matrices and Pyomo, and nothing about what they model.
"""
