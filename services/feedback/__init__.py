"""Closes the loop: from a condition to a sound, a marker or a message."""
