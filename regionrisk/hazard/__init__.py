"""Hazard: curves, rated events and disaggregation."""
