"""The TOML file, checked in full."""
