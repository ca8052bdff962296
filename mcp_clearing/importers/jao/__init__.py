"""The flow-based domains of JAO's publication tool."""
