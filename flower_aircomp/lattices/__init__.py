"""Lattices: reduction, closest points and Construction A."""
