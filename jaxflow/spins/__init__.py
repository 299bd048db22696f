"""The algebra of spins: configurations, and transforms between operator bases."""
