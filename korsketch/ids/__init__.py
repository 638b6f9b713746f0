"""From an id to its canonical bytes, its hash and its weight."""
