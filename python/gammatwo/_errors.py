"""The exceptions of the library. Bad input is a plain ValueError or TypeError."""


class BudgetExceeded(Exception):
    """The accuracy asked for costs more than is left. Nothing was spent or changed.

    `affordable_std` is a `std` that the same request can have now, or None if there is none.
    """

    def __init__(self, message: str, affordable_std: float | None = None) -> None:
        super().__init__(message)
        self.affordable_std = affordable_std
