"""Live control: sources, the decision, safety and sinks."""
