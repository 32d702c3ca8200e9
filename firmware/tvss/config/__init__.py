"""UCI text to settings."""
