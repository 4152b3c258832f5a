"""The optional C++ kernel for the CPU, and how Python and JAX call it."""
