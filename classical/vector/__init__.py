"""A language of vector lanes for Numba. It knows no beamforming."""
