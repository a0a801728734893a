"""A Cyton, its radio and its wearer, simulated down to the bytes."""
