"""Surrogates of a model's responses. protocol.py says what they do, and selection.py chooses among them."""
