"""A recording as a live source."""
