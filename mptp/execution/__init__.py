"""Driving a plan under noise."""
