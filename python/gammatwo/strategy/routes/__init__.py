"""From the sums of a statement to blocks: the routes, and the choice among them."""
