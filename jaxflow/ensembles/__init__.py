"""Random models: the numbers that a key gives, and the named models built from them."""
