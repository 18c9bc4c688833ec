"""The controller: samples in, and decisions out."""
