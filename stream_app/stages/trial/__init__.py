"""What ingest would make of some records, in words for the operator, with the cure for what looks wrong."""
