"""Sums under soft limits: how each person is scaled down, to what bound, and what that cuts off."""
