"""Fitting a model's runs, and what follows from a fit."""
