"""The evidence for a solver's claim, computed from the user's own program."""
