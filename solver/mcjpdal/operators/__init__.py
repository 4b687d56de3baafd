"""sigpy Linops with fast kernels that work in place."""
