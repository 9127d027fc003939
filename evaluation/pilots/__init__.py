"""The comparison from pilots: its methods, their conditions, and its figures."""
