"""Damage and loss."""
