"""The ways to publish, a module each. `base.py` says what a way must give, and `registry.py` lists them."""
