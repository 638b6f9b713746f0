"""Figures in SQL, and the account that `batch` keeps beside them."""
