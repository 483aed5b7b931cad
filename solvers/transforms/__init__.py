"""Restatements of a program that leave its answer the same, and suit a solver better."""
