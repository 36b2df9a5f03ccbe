"""Methods with no surrogate: Monte Carlo and importance sampling."""
