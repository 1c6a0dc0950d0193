"""Where the first release had these names."""

from wsgram.workspace.transfers import InputError, MissingFilesError, TransferError

__all__ = ["InputError", "MissingFilesError", "TransferError"]
