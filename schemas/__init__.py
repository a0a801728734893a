"""What services agree on: streams, chunks, settings and pipelines."""
