"""The ideal MiLAC's classical solvers, for one subcarrier and over a band."""
