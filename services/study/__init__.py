"""Guided experiments, in the lab and at home."""
