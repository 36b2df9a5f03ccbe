"""Bayesian decision analysis on a weighted sample of states.

But for lifetime plans, every method ends in a `Sample`, and this package turns it into answers.
Start with `voi`. Equation numbers are those of the paper that docs/paper.md discusses.

sample              the weighted states, the prior analysis, and the value of perfect information (VoPI)
posterior           the posterior analysis, given an actual reading
voi                 the preposterior analysis: the value of information (VoI) of a measurement
  grid, axes        decision rules on a grid, for a few readings
  learned           decision rules from classifiers, for many (with decision_boundary and polynomial)
assessment          all of the estimates of an analysis together
estimate, utility   confidence intervals, and aversion to risk
description         a decision rule as it is reported
safe_rule           a conservative version of a rule that rare states decide
resolution          whether the sample holds enough of those rare states
"""
