"""From recordings to a page that a researcher can show."""
