"""One module for each of `tvss-ca`'s own commands."""
