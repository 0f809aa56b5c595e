"""The exceptions of the library. Bad input is a plain ValueError or TypeError."""

A_NEW_STORE_COSTS = (
    "A new store on the same people would add its whole budget to their privacy loss."
)


class BudgetExceeded(Exception):
    """The accuracy asked for costs more than is left. Nothing was spent or changed.

    `affordable_std` is a `std` that the same request can have now, or None if there is none.
    """

    def __init__(self, message: str, affordable_std: float | None = None) -> None:
        super().__init__(message)
        self.affordable_std = affordable_std


class DataChanged(RuntimeError):
    """The data is no longer what the budget was spent on, so nothing new can be measured."""

    def __init__(self, message: str | None = None) -> None:
        super().__init__(
            message
            or "The data is not the same as when this budget began, so nothing new can be "
            "measured. Nothing was spent, and covered queries still work. Restore the data. "
            f"{A_NEW_STORE_COSTS} For data that grows, give the schema a [time]."
        )


class EngineFailed(ConnectionError):
    """An engine that could be reached failed while it ran on the rows, perhaps because of one."""


class Overdrawn(Exception):
    """A charge would pass a limit. The library turns it into a refusal that says more."""


class ChangeNoticed(Exception):
    """A source has only now found a period changed. The library tries again without it."""


class UnmatchedValues(UserWarning):
    """Some of a table or a unit does not count as written. It quotes data: for the owner only."""


class UnusableSource(UnmatchedValues):
    """A table has no rows, or a whole column of it matches nothing."""


class StoreError(OSError):
    """A store is damaged, too new, or cannot be written. It is never reset."""


def source_is_lost() -> ValueError:
    return ValueError(
        "This store was made from a frame or a session, which it cannot find again. "
        "Give the data too, as source= or --data."
    )


class Unbounded(ValueError):
    """Counts were asked for that one person could move by any amount."""
