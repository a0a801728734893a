"""The built-in services. They meet only through streams and commands."""
