"""Figures for a model on labelled data, and the report that shows them."""
