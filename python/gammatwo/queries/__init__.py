"""Linear queries: ranges, boxes, products, conditions and batches of them."""
