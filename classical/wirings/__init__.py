"""The search for a wiring of real parts."""
