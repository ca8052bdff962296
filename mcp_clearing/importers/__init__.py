"""Cases from the files of market operators and other tools."""
