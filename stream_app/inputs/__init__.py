"""Bytes or file rows to ids and times."""
