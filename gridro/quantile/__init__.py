"""The quantile condition: guarantees, separation and the cutting-plane loop."""
