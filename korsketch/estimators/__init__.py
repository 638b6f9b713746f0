"""From noisy bits to figures with intervals."""
