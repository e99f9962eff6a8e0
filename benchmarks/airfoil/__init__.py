"""The airfoil study of the paper, on the public interface and an Euler solver of our own."""
