"""The MiLAC's K x K problem: the paper's updates, starts, and the minimum-rate iteration."""
