"""The errors whose message is fit to show a user as it stands."""


class DenoiseError(ValueError):
    """An image or file that cannot be processed."""


class OptionError(DenoiseError):
    """An option that is wrong whatever the image."""


class FileError(DenoiseError):
    """A fault of one particular file, which need not be the input."""

    def __init__(self, path: object, cause: str) -> None:
        super().__init__(f"{path}: {cause}")
        self.path, self.cause = path, cause
