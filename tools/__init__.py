"""Scripts for the manual and for CI."""
