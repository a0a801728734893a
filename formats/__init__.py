"""Bytes in and out, without sockets."""
