"""The order types: one file each, with how it is read, built and tabulated."""
