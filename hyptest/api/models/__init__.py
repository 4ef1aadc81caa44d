"""The public function of each model."""
