"""A digital twin of a built board, fitted to what its chains measure of known beacons."""
