"""The MiLAC's reduced K x K problem: the paper's updates, starts and solvers."""
