"""Finding what a schema leaves open. Each choice is made from a survey's noisy counts alone."""
