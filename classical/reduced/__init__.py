"""The MiLAC's K x K problem: the paper's updates, the starts, and the iteration for floors."""
