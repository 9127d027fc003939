"""Which architecture has the highest EE, over the hardware's parameters."""
