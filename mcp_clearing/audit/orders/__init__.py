"""The types of order that the audit knows. A new type is a file here, and a line in this list."""

from mcp_clearing.audit.orders.blocks import BLOCKS
from mcp_clearing.audit.orders.complex_orders import COMPLEX
from mcp_clearing.audit.orders.flexible import FLEXIBLE
from mcp_clearing.audit.orders.order_type import AuditedType
from mcp_clearing.audit.orders.steps import STEPS

AUDITED_TYPES: tuple[AuditedType, ...] = (
    STEPS,
    BLOCKS,
    FLEXIBLE,
    COMPLEX,
)
"""In the order in which their rules are checked. Steps come first, since other types are made of them."""
