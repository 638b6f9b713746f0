"""Talking to a cluster: connections, topics, errors and record batches."""
