"""What tests return, and how it is put to the reader."""
