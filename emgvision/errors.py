"""The errors that users can mend. Each message names the file, the cause and the remedy."""


class EmgvisionError(Exception):
    """Base of every error that emgvision raises on purpose."""


class FileFormatError(EmgvisionError):
    """A file is damaged, ambiguous or of another kind."""


class DataError(EmgvisionError):
    """The files are readable, but do not fit each other or the task."""


class ModelError(EmgvisionError):
    """A model or checkpoint is damaged, foreign or too new."""


class SettingsError(EmgvisionError):
    """An option has a value that cannot work."""


class DeviceError(EmgvisionError):
    """A live source or sink cannot be reached, or answers wrongly."""
