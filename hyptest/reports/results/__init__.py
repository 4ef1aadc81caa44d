"""What each kind of fit or result prints, with one module for each kind."""
