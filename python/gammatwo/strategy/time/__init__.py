"""The strategy of a table that grows: its layers, routes, estimators and pacing."""
