"""The stored runs, and whether they still belong to the model."""
