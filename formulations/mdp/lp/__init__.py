"""An MDP's two linear programs, and the routes to their optimum."""
