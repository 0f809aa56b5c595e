"""PrivateHistogram, PrivateTable, and the session behind them."""
