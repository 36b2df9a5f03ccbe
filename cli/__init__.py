"""The otvoi command: parse, call the library, print."""
