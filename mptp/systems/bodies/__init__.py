"""A robot that walks, jumps and pushes among bodies with heights."""
