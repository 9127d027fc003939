"""Compiled tuning on one subcarrier, without floors. Lanes run along the leaves."""
