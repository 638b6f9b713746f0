"""The demo: generated traffic, and the two ways to run the pipeline on it."""
