"""Files in and out: cases, results, published prices and other programs' formats."""
