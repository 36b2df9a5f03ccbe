"""The loop between a method and the runs, the session that owns it, and the assembly of an answer."""
