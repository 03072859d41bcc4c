"""Speed, accuracy and validation studies. They run from a checkout: see docs/performance.md."""
