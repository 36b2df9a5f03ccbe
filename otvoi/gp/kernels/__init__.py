"""Stationary correlation functions."""
