"""Train a folder of sites, on this machine's cores or on a Dask cluster."""
