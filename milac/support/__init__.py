"""Plumbing that every package shares: settings, files and worker processes."""
