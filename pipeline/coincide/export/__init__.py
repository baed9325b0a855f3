"""What the datasets' exports are made with: netCDF-4 files, their stamps, and a folder's manifest."""
