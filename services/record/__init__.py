"""Streams to disk, by ourselves or through LabRecorder."""
