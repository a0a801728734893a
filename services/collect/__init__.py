"""The researcher's server for a study at home."""
