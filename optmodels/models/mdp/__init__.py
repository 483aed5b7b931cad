"""The user's own Markov decision process."""

from optmodels.models.mdp.problem import MDP

__all__ = ["MDP"]
