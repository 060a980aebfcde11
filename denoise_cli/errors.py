"""The errors whose message is fit to show a user as it stands."""


class DenoiseError(ValueError):
    """An image or file that cannot be processed."""


class OptionError(DenoiseError):
    """An option that is wrong whatever the image."""
