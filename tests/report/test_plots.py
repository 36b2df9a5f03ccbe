import matplotlib.figure
import openturns as ot

import otvoi


def test_plots_show_the_results_own_figures(truss_folder):
    result = otvoi.load_result(truss_folder)
    voi = result.measurements["load_test"].voi.value
    for name in ("value", "expected", "probabilities", "decision_rule", "convergence", "cross_validation"):
        assert isinstance(getattr(otvoi.plots, name)(result), matplotlib.figure.Figure)
    assert [bar.get_width() for bar in otvoi.plots.value(result).axes[0].patches] == [voi, result.vopi.value]
    graph = otvoi.plots.convergence_graph(result)
    assert isinstance(graph, ot.Graph)
    assert list(graph.getDrawable(0).getData()[-1]) == [result.model_calls, voi]
