"""The one server, for labelling, recording and practice."""
