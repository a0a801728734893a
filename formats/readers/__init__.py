"""Users' recordings, whatever wrote them, read in pieces."""
