"""The public classes and functions: thin faces over the workflows."""
