"""The paper's results, each beside its published value."""
