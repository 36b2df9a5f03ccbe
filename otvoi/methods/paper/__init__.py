"""The method of Zhang, Wang and Shafieezadeh (2020). `method.solve` takes its twelve steps in order.

| Steps | What they do | File |
|---|---|---|
| 1, 4 | Group the limit states, the rarest first. | groups.py |
| 2, 3 | Draw the candidates, and run some of them. | kriging_set.py |
| 5, 6 | Fit the shared Kriging model, and predict the candidates. | kriging_set.py |
| 7, 8 | Stop when the error-based stopping criterion (ESC) bounds the error well enough. | criteria.py |
| 9, 10 | Run the candidate with the least U', and grow the pool. | training.py |
| 11 | Go on to the next group with all the runs. | method.py |
| 12 | Value the measurements on the surrogates. | valuation.py |

ak_mcs.py, sharing.py and probabilities.py put the same pieces together in other ways.
"""
