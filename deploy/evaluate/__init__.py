"""How well a recipe does on people whom it was not trained on."""
