"""From plain data to a checked result. Nothing here sees a problem."""
