"""Online matrix factorization: private answers and balanced signs for queries as they arrive."""

from gammatwo import paper, smalldata
from gammatwo._errors import BudgetExceeded, DataChanged, StoreError, UnmatchedValues
from gammatwo._threads import set_threads
from gammatwo.api.histogram import PrivateHistogram
from gammatwo.api.table import PrivateTable
from gammatwo.balancing.balancer import Balancer
from gammatwo.balancing.inference import Effect
from gammatwo.factorization.columns import ColumnFactorization
from gammatwo.factorization.optimum import Optimum, gamma2
from gammatwo.factorization.rows import RowFactorization
from gammatwo.privacy.budget import Spend
from gammatwo.queries.ranges import Box, Range
from gammatwo.results.answers import Answer, Answers
from gammatwo.results.result import Result

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "Answers",
    "Balancer",
    "Box",
    "BudgetExceeded",
    "ColumnFactorization",
    "DataChanged",
    "Effect",
    "Optimum",
    "PrivateHistogram",
    "PrivateTable",
    "Range",
    "Result",
    "RowFactorization",
    "Spend",
    "StoreError",
    "UnmatchedValues",
    "gamma2",
    "paper",
    "set_threads",
    "smalldata",
]
