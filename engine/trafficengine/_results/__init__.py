"""Results: xarray Datasets, and the NetCDF files that hold them."""
