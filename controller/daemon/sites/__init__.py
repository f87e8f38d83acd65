"""A link's site: the stored sweeps that its searches start from, whether read from a file or learned."""
