"""Find the packages. pyproject.toml has all else, but its own search cannot move a folder into the package."""

from setuptools import find_packages, setup

inside = find_packages(include=["mcp_clearing", "mcp_clearing.*"])
beside = find_packages(include=["approaches", "approaches.*", "cases", "cases.*"])
setup(packages=[*inside, *(f"mcp_clearing.{name}" for name in beside)])
