"""`python -m pvbess_bench` is `pvbess`."""

from pvbess_bench.cli.main import main

if __name__ == "__main__":
    main()
