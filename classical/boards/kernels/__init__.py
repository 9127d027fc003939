"""The compiled solve of a crossbar."""
