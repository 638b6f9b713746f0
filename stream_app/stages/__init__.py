"""Ingest, snapshot and merge as plain classes: records and a clock in, records out."""
