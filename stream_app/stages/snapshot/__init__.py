"""Shards and marks to what is published."""
