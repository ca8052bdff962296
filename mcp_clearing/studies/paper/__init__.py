"""The study of Dourbois, Biskas and Chatzigiannis (2018): its tables, its figures and tests of its claims."""

from mcp_clearing.studies.paper.reproduction import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
