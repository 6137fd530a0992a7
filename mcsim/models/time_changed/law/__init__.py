"""The exact law: Fourier inversion for each name, given the common clock."""
