"""What the questions return, and its JSON form."""
