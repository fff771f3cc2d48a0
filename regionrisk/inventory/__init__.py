"""Buildings and surveys: their site conditions, their zones and the shaking attached to them."""
