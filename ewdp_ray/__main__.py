"""`python -m ewdp_ray` is the `ewdp` command."""

from ewdp_ray.cli import main

if __name__ == "__main__":
    main()
