"""What is asked: inputs, models, expressions, events, actions and measurements."""
