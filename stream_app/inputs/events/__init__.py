"""Records of a topic to ids and times."""
