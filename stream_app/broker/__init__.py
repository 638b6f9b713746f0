"""A local Apache Kafka, for trials and tests."""
