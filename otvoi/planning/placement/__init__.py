"""Choosing a set of sensors among many candidates."""
