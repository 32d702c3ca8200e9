"""One module for each of `tvss-backend`'s own commands."""
