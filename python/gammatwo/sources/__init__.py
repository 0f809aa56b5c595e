"""Tables where they live, counted by the engine that holds them."""
