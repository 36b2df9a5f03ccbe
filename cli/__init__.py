"""The `otvoi` command. It parses arguments, calls the library and prints the answer."""
