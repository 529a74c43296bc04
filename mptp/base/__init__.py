"""What every layer uses: errors, limits, files, records, settings, the clock and the kernels' helpers."""
