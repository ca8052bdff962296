"""Cases from the files of market operators and of other tools."""
