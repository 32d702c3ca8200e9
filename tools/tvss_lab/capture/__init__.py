"""`tvss-lab decode` and the readers behind it."""
