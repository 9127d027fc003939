"""From pilots to channels, without learning: probes, estimators, and the minimum-rate check."""
