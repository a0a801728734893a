"""Causal cleaning, as a list of steps."""
