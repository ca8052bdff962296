"""Price support: look for one set of shadow prices at which every order and the network do their best.

Each quantity that could move gives a condition on what it would gain, and each limit that binds gives an unknown
shadow price. A further kind of limit is one call of `System.shadow_prices`, and a term for each quantity it holds.
Each order type states its own conditions, in its file.
"""
