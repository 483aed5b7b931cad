"""What is tried on each kind of program, in order, and the loop that tries it."""
