"""`--certify`: split the samples, fit a path of candidates on one part, and test it on the other."""
