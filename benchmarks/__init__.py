"""Measures of accuracy, speed and memory. As a regular package it hides any other of this name."""
