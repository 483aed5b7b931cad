"""MDPs with rows that link their states: limits, goals, and whatever an analyst adds."""
