"""The exceptions that PEP 249 asks for."""


class Warning(Exception):
    pass


class Error(Exception):
    pass


class InterfaceError(Error):
    """The connection or the cursor is closed."""


class DatabaseError(Error):
    pass


class ProgrammingError(DatabaseError):
    """The SQL, a parameter or a setting cannot be used."""


class OperationalError(DatabaseError):
    """The budget cannot pay, or the store or the data cannot be used. See `__cause__`."""


class DataError(DatabaseError):
    pass


class IntegrityError(DatabaseError):
    pass


class InternalError(DatabaseError):
    pass


class NotSupportedError(DatabaseError):
    pass
