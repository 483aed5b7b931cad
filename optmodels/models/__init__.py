"""One module for each model: its keys, its formulation, its decision and its check."""
