"""Where the sites lie: their distances, their bonds, and the clusters that cover them."""
