"""The network and its losses, in torch."""
