"""Distributed Fourier transforms, and the engines that compute them."""
