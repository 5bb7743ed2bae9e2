"""Linear models against their peers."""
