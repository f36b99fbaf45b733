"""The numbers in cells."""

import numpy as np

from beamseek.files.columns import parse_number, parse_numbers


def test_the_quick_parser_agrees_with_the_careful_one():
    rng = np.random.default_rng(0)
    for _ in range(3000):
        text = "".join(rng.choice([*"012.,eE+-ij()_", " + ", " - "], rng.integers(1, 7))).strip()
        (value, _), expected = parse_numbers([text, "1i"]), parse_number(text)
        if expected is not None and np.isfinite(expected):
            assert value == expected, text
        elif np.isfinite(value):  # Python also reads a real number in brackets
            assert value == parse_number(text.strip("()").replace(" ", "")), text
