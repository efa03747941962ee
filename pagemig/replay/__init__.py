"""The two protocols, and the workers that run them."""
