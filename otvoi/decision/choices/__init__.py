"""Decision analysis over choices, whose combinations are too many to list.

A design is an array with a value for each choice, and last the index of an action. `space.py` says what the
analysis needs of a sample. `search.py` finds the best design for one distribution, and `perfect.py` for each
state. A policy maps readings to designs: along one reading in `curve.py`, and member by member in
`members.py`. `policies.py` picks among them, and `valuation.py` values them on a fresh sample.
"""
