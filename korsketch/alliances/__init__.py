"""Alliances: masked shares whose XOR is one release with little noise."""
