"""Recordings written for other programs."""
