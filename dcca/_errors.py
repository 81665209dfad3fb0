"""The one error and the one warning that dcca addresses to its users."""


class DccaError(ValueError):
    """Something that the user can put right. The message names the cause and the remedy."""


class DccaWarning(UserWarning):
    """The work went on, but the user should know how."""
