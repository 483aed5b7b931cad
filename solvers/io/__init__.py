"""Programs from Pyomo models and back, and as MPS and LP files."""
