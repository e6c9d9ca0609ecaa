"""Protocol drivers: they move typed values, nothing more."""
