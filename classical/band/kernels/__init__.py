"""Compiled twins of `classical.band`, without floors. Lanes run along subcarriers or antennas."""
