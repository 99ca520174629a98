"""The field's named algorithms. None knows of phases, or of what it is called for."""
