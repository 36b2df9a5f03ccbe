"""Gaussian-process stand-ins for a model's responses."""
