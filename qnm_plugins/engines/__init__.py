"""What runs a circuit or a control under drawn noise."""
