"""One record as blocks: what a fit or a result prints."""
