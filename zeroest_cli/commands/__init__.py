"""One module per public function, each a page that reads like the method."""
