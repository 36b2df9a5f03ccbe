"""Ways to choose the points worth running. A method asks for points and is told results."""
