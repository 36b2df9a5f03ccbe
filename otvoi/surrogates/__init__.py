"""Surrogates of a model's responses. protocol.py says what they do, and registry.py lists them."""
