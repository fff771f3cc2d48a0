"""Fitting curves to damage surveys and to structural analyses."""
