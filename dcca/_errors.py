"""The one error and the one warning that dcca addresses to its users."""


class DccaError(ValueError):
    """Something that the user can put right. The message names the cause and the remedy."""


class DccaWarning(UserWarning):
    """The work went on, but the user should know how."""


class ConstantBlock(DccaError):
    """An analysis of each chromosome flags this one, and goes on."""

    @property
    def block(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        analysed_as = "".join(f" It is analysed as {words}." for words in self.args[1:] if words)
        return (
            f"Every feature of the block {self.block!r} is constant or missing on the samples in use, or "
            f"follows from the covariates, so it cannot correlate with anything.{analysed_as} Leave it out."
        )
