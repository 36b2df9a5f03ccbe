"""From weighted arrays to plans: purchases in turn, sets of sensors, and lifetimes."""
