"""Running functions and commands, and keeping every run."""
