"""The arguments that say how rods are averaged into a field."""

import argparse


def add_averaging_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("averaging")
    group.add_argument(
        "--average",
        choices=("auto", "caps", "distance"),
        default="auto",
        help="over the paper's caps, or by distance (default: caps if they hold enough rods)",
    )
    group.add_argument(
        "--radius", type=float, metavar="LENGTH", help="the distance over which to average"
    )
    group.add_argument(
        "--cap", type=float, metavar="DEGREES", help="the caps' angle α (default: the paper's 6)"
    )
