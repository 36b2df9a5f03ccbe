"""Sequential preposterior analysis: which measurement to buy first, and what then."""
