"""The reader of study files."""
