"""The command line: parse, call, print. Modules here import heavy libraries inside functions only."""
