"""What the methods share in a study with choices: its states, its importance density and its finding."""
