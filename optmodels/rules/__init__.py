"""An MDP from its rules: named variables, and a few functions of a state `s` and an action `a`."""
