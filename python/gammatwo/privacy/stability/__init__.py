"""All that bounds one person's influence: caps, clamps and sensitivities."""
