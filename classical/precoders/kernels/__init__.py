"""The compiled twins of the WMMSE iterations for digital and hybrid arrays."""
