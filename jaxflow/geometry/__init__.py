"""Where the sites lie: their distances, their bonds, and the windows that cover them."""
