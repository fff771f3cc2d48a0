"""Fragility curves: the probability of each damage state, given the shaking."""
