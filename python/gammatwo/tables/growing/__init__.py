"""Tables with a [time] section: their terms, their readings and their sealed rows."""
