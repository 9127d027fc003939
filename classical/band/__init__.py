"""One analog network for all the subcarriers of an OFDM band."""
