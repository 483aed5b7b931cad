"""Questions about a program that take several solves: ranges, and conflicts."""
