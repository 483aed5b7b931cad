"""From a fleet's LP, which holds its limits on average, to whole units that keep a budget every time."""
