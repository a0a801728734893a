"""Each built-in service's settings, apart from its algorithm so that checking a file is quick."""
