"""Standard normal space: the map from it, designs in it, importance mixtures, and its far tails."""
