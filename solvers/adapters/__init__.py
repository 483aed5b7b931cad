"""Each solver behind one interface, and the processes that they run in. What they return is only a claim."""
