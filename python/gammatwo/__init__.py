"""Online matrix factorization: private answers and balanced signs for queries as they arrive."""

from gammatwo import paper, smalldata
from gammatwo._errors import BudgetExceeded, DataChanged, StoreError, UnmatchedValues
from gammatwo._threads import set_threads
from gammatwo.balancing.balancer import Balancer
from gammatwo.balancing.inference import Effect
from gammatwo.factorization.columns import ColumnFactorization
from gammatwo.factorization.rows import RowFactorization
from gammatwo.optimum import Optimum, gamma2
from gammatwo.privacy.answers import Answer, Answers
from gammatwo.privacy.budget import Spend
from gammatwo.privacy.histogram import PrivateHistogram
from gammatwo.queries.ranges import Box, Range
from gammatwo.tables.result import Result
from gammatwo.tables.table import PrivateTable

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
