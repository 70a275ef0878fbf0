"""GNU Radio blocks: thin, with no signal processing of their own."""
