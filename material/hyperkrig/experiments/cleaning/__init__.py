"""What real curves contain besides the material, and what a careful engineer does about it."""
