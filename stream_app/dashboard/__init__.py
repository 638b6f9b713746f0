"""A live page over the estimates topic."""
