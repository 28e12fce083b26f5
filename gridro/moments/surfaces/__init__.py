"""Semi-infinite and moment-robust convex programs by cutting surfaces, after Mehrotra and Papp."""
