"""Transmitters whose precoder is bound by its power alone: digital, hybrid and fixed beams."""
