"""The warnings that an adaptive search adds to its answer."""

import numpy as np

from otvoi.decision.assessment import VOPI
from otvoi.methods.adaptive.learner import Learner
from otvoi.methods.adaptive.safe_side import SafeSide
from otvoi.methods.protocol import Finding
from otvoi.notices import Notice
from otvoi.problem.expression import Expression
from otvoi.problem.graph import Graph


def review_runs(finding: Finding, learner: Learner, safe_side: SafeSide) -> None:
    finding.notices += safe_side.notices() + learner.scatter.notices()
    finding.notices += _masked_modes(learner, safe_side)
    for notice in learner.unresolved_ties():
        finding.doubt(notice)
    for key in learner.flat():
        name, y = learner.output_map.name(key), learner.responses(key)
        same = f"{name} = {y[0]:g}" if y.ndim == 1 else f"the same {name}"
        text = f"every run gave {same}, so it is taken as constant"
        if np.ptp(y, axis=0).any():
            text = f"too few runs gave a different {name} to learn where it changes"
            finding.doubt(Notice("flat_response", text))
        elif finding.assessment and not finding.assessment.estimates[VOPI].value:
            text += "; check that the right output is read, and that it cannot change"
            finding.doubt(Notice("constant_response", text))
        else:
            finding.notices.append(Notice("constant_response", text))


def doubt_never_crossed(finding: Finding, graph: Graph, node: Expression, trusted: bool) -> None:
    text = (
        f"limit state {graph.name(node)} was never crossed, though the search reached probabilities "
        "near 1e-12; check its threshold, its units and the direction of its inequality"
    )
    if node in graph.modelled:
        finding.doubt(Notice("never_crossed", text), trusted=trusted)
    else:  # no surrogate stands between this search and the truth
        finding.notices.append(Notice("never_crossed", text))


def wide_interval(samples: int) -> Notice:
    return Notice("wide_interval", f"an interval is still wider than asked for after {samples:,} samples")


def _masked_modes(learner: Learner, safe_side: SafeSide) -> list[Notice]:
    """A mode leaves no trace where another governs, and a continuous response gets no checks to seek it."""
    notices, checked = [], safe_side.responses()
    for key, fit in learner.fits.items():
        traits = fit.best.traits()
        extremes = [word for word in ("least", "greatest") if f"{word}_of" in traits]
        if extremes and key not in checked:
            text = (
                f"{learner.output_map.name(key)} looks like the {extremes[0]} of several modes. The "
                "intervals do not cover a further mode that governed in no run. To rule that out, have the "
                "model return each mode as an output of its own, and leave min and max to the study"
            )
            notices.append(Notice("masked_mode", text))
    return notices
