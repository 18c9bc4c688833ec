"""Folders of images, their label files, and the export of recordings as images."""
