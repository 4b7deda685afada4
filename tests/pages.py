"""The blocks of the manual's pages."""

import re

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def assert_printed(shown, printed):
    lines = [line.split() for line in printed.splitlines()]
    assert [line for line in shown.splitlines() if line.split() not in lines] == [], printed
