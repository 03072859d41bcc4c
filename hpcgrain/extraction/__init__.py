"""From a density to grains: ψ → φ → χ → subdomains → grains → tables."""
