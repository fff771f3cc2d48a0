"""Ground motion: from a rupture and its recordings to medians, sigmas and correlated fields."""
