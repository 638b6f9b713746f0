"""Events to shards and marks."""
