"""Results: xarray Datasets, the NetCDF files that hold them, and in `views` their tables and pictures."""
