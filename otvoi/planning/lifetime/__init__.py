"""Inspection and repair over a lifetime, as a partially observable Markov decision process."""
