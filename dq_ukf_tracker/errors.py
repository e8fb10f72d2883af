"""The one exception that users are meant to see."""


class InputError(ValueError):
    """Something the user supplied is wrong. The message is one line: the cause and the way out."""
