"""A study of jobs that can be resumed, on this machine's cores or on Dask."""
