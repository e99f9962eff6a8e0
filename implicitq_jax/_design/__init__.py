"""The search for the best design under uncertainty, as a method of the study's loop."""
