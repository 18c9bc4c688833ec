"""Defaults that both `--help` and the library need. This module imports nothing, so that `--help` stays quick."""

STALL_MS = 80  # six Trigno frames, and under the 100 ms after which a controller must stop by itself
COMPARE_MINUTES = 3.0
COMPARE_WINDOWS_MS = (50, 100, 200, 400)
COMPARE_FOLDS = 5
HOLD_S, REST_S = 3.0, 2.5  # of a cue, and of the shortest rest between two
