"""GRAM XML: the `job` and `multiJob` elements of GT4.0 and GT4.2."""

from wsgram.formats.gram.reader import read_element
from wsgram.formats.gram.writer import write_element

__all__ = ["read_element", "write_element"]
