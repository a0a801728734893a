"""How good each electrode is."""
