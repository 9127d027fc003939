"""A fixed linear network with places for tunable parts."""
