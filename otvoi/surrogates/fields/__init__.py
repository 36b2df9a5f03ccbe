"""Surrogates of a model that takes whole random fields, which have far more values than it has runs.

This is projection pursuit (Friedman and Stuetzle, 1981). An index is one number that sums up a field for one
response: a weighted average (`weighted_average.py`) or a weakest link (`weakest_link.py`). The usual
surrogates are fitted to the indices and the scalar inputs, and take what those leave as scatter.
"""
