"""One reader per format, behind one `read`."""

from emgvision.io.reader import ReadOptions, read

__all__ = ["ReadOptions", "read"]
