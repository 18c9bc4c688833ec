"""The loop that joins a source, the controller and the sinks."""
