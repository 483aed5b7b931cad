"""The duality of an MDP's two LPs, shown with the problem's own numbers."""
