"""Published prices, from any of their usual layouts to rows by zone and minute of a case."""
