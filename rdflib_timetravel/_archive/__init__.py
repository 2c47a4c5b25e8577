"""Questions across time."""
