"""Lifetime distributions, fitting them to records, and the integrals that the models need of them."""
