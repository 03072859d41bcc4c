"""What all packages share: boxes, fields, errors, the console and the kernel decorator."""
