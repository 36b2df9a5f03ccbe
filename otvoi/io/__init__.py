"""What users bring and keep: study files, tables and saved results."""
