"""Containers and text: from a file or a frame to a header and columns."""
