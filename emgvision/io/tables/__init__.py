"""Delimited text: its encodings, headers, numbers and clocks."""
