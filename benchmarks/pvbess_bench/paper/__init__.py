"""The experiments of Nath and Wu (2020), run again on the `hotel` task."""
