"""The paper's mechanisms for small datasets, and the discrepancy tools behind them.

As in the paper, the number of rows n is public, neighbours replace one row, and a query with
entries in [0, 1] asks for a fraction of the rows.
"""

from gammatwo.smalldata.above_threshold import AboveThreshold
from gammatwo.smalldata.composition import composed_epsilon, epsilon_per_round
from gammatwo.smalldata.hereditary import Bounds, discrepancy, hdisc, hdisc_star
from gammatwo.smalldata.median import MedianMechanism
from gammatwo.smalldata.sparse import Approximation, sparse_approximation
from gammatwo.smalldata.weights import MultiplicativeWeights

__all__ = [
    "AboveThreshold",
    "Approximation",
    "Bounds",
    "MedianMechanism",
    "MultiplicativeWeights",
    "composed_epsilon",
    "discrepancy",
    "epsilon_per_round",
    "hdisc",
    "hdisc_star",
    "sparse_approximation",
]
