"""The separation problem: prove the DRO condition at a point, or find weightings of rows that violate it."""
