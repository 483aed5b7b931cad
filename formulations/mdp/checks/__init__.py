"""The second methods, which check an answer on the MDP itself."""
