"""The fast paths. Each gives the numbers of the plain code to rounding, and ``fast=false`` turns them all off."""
