"""The page that shows a running pipeline."""
