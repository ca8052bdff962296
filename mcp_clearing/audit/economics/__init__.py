"""The tables that say who gains and what each limit is worth. A result may leave any of them out."""
