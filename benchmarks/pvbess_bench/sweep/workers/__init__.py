"""Where jobs run: in child processes, on this machine or on Dask."""
