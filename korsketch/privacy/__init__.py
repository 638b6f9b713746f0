"""What a sketch may spend, and the noise that it spends it on."""
