"""Our own branch and bound, for integer programs on which a solver's search cannot be trusted."""
