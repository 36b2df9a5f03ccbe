"""Stand-ins for one response of a model. protocol.py says what they do, and registry.py lists them."""
