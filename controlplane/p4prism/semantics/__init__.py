"""What a policy and a plan mean: the little that the compiler, proof and runtime share."""
