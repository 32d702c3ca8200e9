"""All that a box keeps on disk."""
