"""Reading TOML tables: what the configuration, an alliance's file and the ways to publish have in common."""
