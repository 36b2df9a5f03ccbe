"""Importance densities, which put samples in the rare states that a decision turns on. They cost no run."""
